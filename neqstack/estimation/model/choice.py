"""The model that a job's options and inputs call for, and what it cannot take."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neqstack.arrays import Mask
from neqstack.errors import InputError, counted, listing
from neqstack.estimation.model.extending import timeline_for
from neqstack.estimation.model.model import Model
from neqstack.estimation.model.seasonal_choice import seasonal_stations
from neqstack.estimation.model.segments import Timeline, labels_of
from neqstack.estimation.outline import Outline, epochs_of
from neqstack.geodesy.epochs import EPOCH, Epochs, mean_epoch, years_between
from neqstack.network.breaks import Breaks
from neqstack.network.kinds import POSITION
from neqstack.network.sites import Sites, joined_sites, merge_sites
from neqstack.normals.equations import span_of
from neqstack.normals.motions import Motion
from neqstack.notices import notify
from neqstack.options.jobs import SolveOptions
from neqstack.options.values import parse_epoch

_DAY = np.timedelta64(1, "D")
_ONE_EPOCH = np.timedelta64(12, "h")  # within which positions give no velocity
_STILL = 0.25  # years, within which stations are taken to stand still without a notice


def choose_model(
    outlines: Sequence[Outline], options: SolveOptions, breaks: Breaks | None, placed: bool
) -> Model:
    """`placed` says that some input gives positions of its own, and not only a shape."""
    epochs = epochs_of(outlines)
    stated = [each for each in outlines if each.reference_epoch]
    seasonal = options.seasonal or any(len(each.seasonal) for each in outlines)
    velocities, epoch = options.velocities or seasonal or bool(stated), mean_epoch(epochs)
    if options.epoch:
        epoch = parse_epoch(options.epoch)
    elif stated:
        epoch = np.datetime64(min(stated, key=precedence).reference_epoch, "s")
    elif velocities:
        epoch = epoch.astype("datetime64[D]").astype(EPOCH)
    if not velocities and len(epochs):
        note_span(outlines, "Consider --velocities.")
        _check_standing(epochs, epoch, placed)
        if not (options.epoch or breaks):
            note_empty_dates(outlines, epoch)
    helmert = Motion[options.helmert] if options.helmert else None
    timeline = timeline_for(outlines, breaks, options.separate_velocities)
    model = Model(epoch, helmert, velocities, timeline)
    if not model.is_kinematic:
        return model
    for each in outlines:
        _check_sites(timeline, each, alone=len(outlines) == 1)
    model = _with_single_epochs(model, outlines) if velocities else model
    return replace(model, seasonal=seasonal_stations(outlines, model)) if seasonal else model


def precedence(outline: Outline) -> tuple[bool, str, str]:
    """Where inputs differ, the earliest counts. So the order in which they are given does not."""
    start = span_of(outline.origins)[0]
    return bool(np.isnat(start)), str(start), outline.name


def _check_sites(timeline: Timeline, outline: Outline, alone: bool) -> None:
    sites, straddling = outline.dated_sites, timeline.assign(outline).straddling
    if timeline.leaves(sites) and not alone:
        raise InputError(
            f"{outline.name} has stations with several segments. Give --discontinuities, "
            "so that the other inputs can be matched to them."
        )
    years = years_between(*span_of(outline.origins))
    if not (outline.sites or outline.rows) and years > _STILL:
        notify(
            f"{outline.name} spans {years:.1f} years but lacks the dates of its rows, so all "
            "are taken to lie in the middle. Build it again."
        )
    if not straddling.any():
        return
    names = sites.point
    if sites.has_segments:
        names = np.char.add(np.char.add(names, " segment "), sites.segment.astype(str))
    message = (
        f"{outline.name}: a break falls within the data of "
        f"{listing(np.sort(names[straddling]).tolist())}, pre-eliminated from this input."
    )
    own = outline.velocity_segments
    rates = labels_of(sites.point, own)
    if len(shared := sites.point[straddling & (own >= 0) & np.isin(rates, rates[~straddling])]):
        message += (
            " Those data still count in the velocity that they share with other segments, at "
            f"{listing(np.unique(shared).tolist())}."
        )
    notify(message)


def _with_single_epochs(model: Model, outlines: Sequence[Outline]) -> Model:
    """Find the segments whose velocity nothing gives.

    They are pre-eliminated, except for stations that a solution with velocities holds without.
    """
    tables, rates, measured = [], [], []
    for each in outlines:
        assigned = model.timeline.assign(each)
        sites, used = each.dated_sites, ~assigned.straddling
        epoch = each.velocities.epoch if each.velocities else sites.mean
        once = replace(sites, segment=assigned.position, mean=epoch, count=np.ones(len(used), int))
        tables.append(once.take(used))
        rates.append(assigned.velocity[used])
        measured.append(each.velocity_segments[used] >= 0)
    rows = joined_sites(tables)
    owner = np.repeat(np.arange(len(tables)), [len(each) for each in tables])
    velocity = labels_of(rows.point, np.concatenate(rates))
    lacking = np.bincount(velocity, _is_later(rows) | np.concatenate(measured))[velocity] == 0
    beside_velocities = np.array([bool(each.velocities) for each in outlines])[owner]
    still = np.isin(rows.point, np.setdiff1d(rows.point[beside_velocities], rows.point[~lacking]))
    lone = lacking & ~still
    if len(idle := np.setdiff1d(np.arange(len(outlines)), owner[~lone])):
        raise InputError(
            f"No station of {outlines[idle[0]].name} is observed at a second epoch, so none has a "
            "velocity. Add inputs, or leave out --velocities."
        )
    for chosen, fate in ((lone, "Pre-eliminated"), (still, "These stay at their own epochs")):
        if chosen.any():
            names = listing(np.unique(rows.point[chosen]).tolist())
            notify(f"One epoch gives no velocity. {fate}: {names}.")
    found = [merge_sites([rows.take(each)]) if each.any() else None for each in (lone, still)]
    return replace(model, lone=found[0], still=found[1])


def _is_later(sites: Sites) -> Mask:
    """Which rows give their segment a second epoch."""
    segment = labels_of(sites.point, sites.segment)
    earliest = sites.mean.copy()  # by segment, of which there are no more than rows
    earliest[segment] = sites.mean
    np.minimum.at(earliest, segment, sites.mean)
    return np.asarray(sites.mean - earliest[segment] >= _ONE_EPOCH)


def note_span(outlines: Sequence[Outline], advice: str) -> None:
    """For a job that takes geocentric stations to stand still."""
    if outlines[0].kinds != POSITION or not len(epochs := epochs_of(outlines)):
        return
    if (years := years_between(epochs.min(), epochs.max())) > _STILL:
        notify(f"The inputs span {years:.1f} years, and stations move. {advice}")


def note_empty_dates(outlines: Sequence[Outline], epoch: np.datetime64) -> None:
    """Name the observations without a date, where the others' dates set the `epoch`."""
    if outlines[0].kinds != POSITION or np.isnat(epoch):
        return
    rest = f"The other dates set the epoch, {epoch.astype('datetime64[D]')}, for these rows too."
    for rows in (rows for each in outlines for rows in each.rows):
        if len(lines := rows.lines[np.isnat(rows.dates)]):
            count = counted(len(lines), "row")
            notify(f"{rows.file}: the date is empty in {count}, first in line {lines[0]}. {rest}")
    if undated := [each.name for each in outlines if each.is_table and not each.rows]:
        notify(f"{listing(undated, 3)}: no row has a date. {rest}")


def _check_standing(epochs: Epochs, epoch: np.datetime64, placed: bool) -> None:
    if epochs.min() - _DAY <= epoch <= epochs.max() + _DAY:
        return
    if placed:
        raise InputError(
            f"The inputs are of {mean_epoch(epochs)}. Only --velocities can move them to --epoch "
            f"{epoch}."
        )
    notify(
        f"--epoch moves only the control. The network keeps its shape of {mean_epoch(epochs)}, "
        "and stored solutions keep that epoch. --velocities would move it too."
    )
