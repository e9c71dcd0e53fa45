"""The model that a job's options and inputs call for, and what it cannot take."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neqstack.errors import InputError, listing
from neqstack.estimation.model.model import Model
from neqstack.estimation.model.segments import Timeline
from neqstack.estimation.outline import Outline, epochs_of
from neqstack.geodesy.epochs import EPOCH, Epochs, mean_epoch, years_between
from neqstack.network.breaks import Breaks
from neqstack.network.kinds import POSITION
from neqstack.network.names import among, name_some
from neqstack.network.sites import Sites, merge_sites
from neqstack.normals.equations import span_of
from neqstack.normals.motions import Motion
from neqstack.notices import notify
from neqstack.options.jobs import SolveOptions
from neqstack.options.values import parse_epoch

_DAY = np.timedelta64(1, "D")
_STILL = 0.25  # years, within which stations are taken to stand still without a notice


def choose_model(
    outlines: Sequence[Outline], options: SolveOptions, breaks: Breaks | None, placed: bool
) -> Model:
    """`placed` says that some input gives positions of its own, and not only a shape."""
    epochs = epochs_of(outlines)
    stated = [each for each in outlines if each.reference_epoch]
    velocities, epoch = options.velocities or bool(stated), mean_epoch(epochs)
    if options.epoch:
        epoch = parse_epoch(options.epoch)
    elif stated:
        epoch = np.datetime64(min(stated, key=precedence).reference_epoch, "s")
    elif velocities:
        epoch = epoch.astype("datetime64[D]").astype(EPOCH)
    if options.separate_velocities and stated:
        raise InputError("--separate-velocities needs inputs without velocities of their own.")
    if not velocities and len(epochs):
        _check_standing(epochs, epoch, placed, outlines[0].kinds == POSITION)
    helmert = Motion[options.helmert] if options.helmert else None
    model = Model(epoch, helmert, velocities, Timeline(breaks, options.separate_velocities))
    if not model.is_kinematic:
        return model
    tables = [_usable_sites(model, each, alone=len(outlines) == 1) for each in outlines]
    return replace(model, lone=_lone(model, outlines, tables)) if velocities else model


def precedence(outline: Outline) -> tuple[bool, str, str]:
    """Where inputs differ, the earliest counts. So the order in which they are given does not."""
    start = span_of(outline.origins)[0]
    return bool(np.isnat(start)), str(start), outline.name


def _usable_sites(model: Model, outline: Outline, alone: bool) -> Sites:
    sites, straddling = outline.dated_sites, model.straddling(outline)
    if model.timeline.leaves(sites) and not alone:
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
    if len(straddling):
        notify(
            f"{outline.name}: a break falls within the data of {name_some(straddling)}, "
            "pre-eliminated from this input."
        )
    return sites.take(~among(sites.names, straddling))


def _lone(model: Model, outlines: Sequence[Outline], tables: Sequence[Sites]) -> Sites | None:
    measured = [bool(each.reference_epoch) for each in outlines]
    lone = []
    for outline, sites, rows in zip(
        outlines, tables, model.timeline.undetermined(tables, measured), strict=True
    ):
        if rows.all():
            raise InputError(
                f"No station of {outline.name} is observed at a second epoch, so none has a "
                "velocity. Add inputs, or leave out --velocities."
            )
        own = sites.under(model.timeline.segment_of(sites)).take(rows)
        lone += [replace(own, count=np.ones(len(own), int))] if len(own) else []
    if not lone:
        return None
    found = merge_sites(lone)
    names = listing(np.unique(found.point).tolist())
    notify(f"One epoch gives no velocity. Pre-eliminated: {names}.")
    return found


def _check_standing(epochs: Epochs, epoch: np.datetime64, placed: bool, moving: bool) -> None:
    if moving and (years := years_between(epochs.min(), epochs.max())) > _STILL:
        notify(f"The inputs span {years:.1f} years, and stations move. Consider --velocities.")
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
