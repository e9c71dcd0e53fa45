"""All that a job is given, as subnetworks under one model, and one control."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.compute.executor import Executor
from neqstack.datum.definition import Control, given_values
from neqstack.datum.given import GivenValues
from neqstack.datum.heights import vertical_control
from neqstack.datum.unused import note_unused
from neqstack.errors import counted, listing
from neqstack.estimation.combination import summed
from neqstack.estimation.model.choice import choose_model
from neqstack.estimation.model.model import Model
from neqstack.estimation.observed import Observed
from neqstack.estimation.outline import Outline
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.formats.sinex.content import Sinex
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.frames import Curved, Flat, Frame
from neqstack.inputs.control import Known, Network, note_other_segments, resolve_control
from neqstack.inputs.dating import note_future, note_outlying_breaks, note_shared_spans
from neqstack.inputs.linearisation import reconciled, refuse_other_geoid
from neqstack.inputs.lists import with_velocities
from neqstack.inputs.naming import Matched, named_tables, read_naming, require_some
from neqstack.inputs.naming_stored import named_equations
from neqstack.inputs.observations import Observations, Table, observations_among
from neqstack.inputs.option_files import read_breaks, read_post_seismic
from neqstack.inputs.post_seismic import places_of_series, with_post_seismic
from neqstack.inputs.reading import (
    Input,
    listed,
    note_other_ellipsoid,
    note_unmatched,
    read_control,
)
from neqstack.inputs.reference import refuse_other_axes
from neqstack.inputs.remote import read_identified, shared
from neqstack.inputs.repeats import note_own_control, note_repeated_rows
from neqstack.inputs.series import settle_series
from neqstack.inputs.stored import Stored, equations_in, levelling_in, refuse_namesakes
from neqstack.inputs.subjects import subjects_of
from neqstack.network.baselines import Baselines
from neqstack.network.breaks import Breaks
from neqstack.network.kinds import HEIGHT, LOCAL, POSITION, VELOCITY
from neqstack.network.lookalikes import resembles
from neqstack.network.names import among, unite_names
from neqstack.network.naming import Naming
from neqstack.network.points import Points
from neqstack.network.series import Series
from neqstack.network.sites import merge_sites
from neqstack.network.source import Source
from neqstack.network.survey import Survey
from neqstack.normals.accumulate import Fetch
from neqstack.normals.equations import NormalEquations
from neqstack.normals.linearise import require_one_kind
from neqstack.normals.parameters import Parameters
from neqstack.normals.stack import refuse_eliminated, refuse_repeats
from neqstack.normals.tree import Tree
from neqstack.notices import notify, unused
from neqstack.options.jobs import ControlOptions, ObservationOptions, SolveOptions
from neqstack.options.subjects import Subject
from neqstack.options.usage import flag_of
from neqstack.record import Job

# What acts when a table becomes equations. `fgcs` also weights control.
_OF_TABLES = {each.name for each in fields(ObservationOptions)} - {"fgcs", "exclude", "rename"}
_OF_TABLES -= {each.name for each in fields(ControlOptions)}
_MOST_TESTED = 500


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be solved. The subnetworks stand in the order in which they were given."""

    subnetworks: Sequence[Subnetwork]
    model: Model
    control: Control
    network: Network
    known: Sequence[Known]  # from --control, as read
    points: Sequence[Points]  # from the inputs
    stored: Sequence[Stored]
    offsets: pa.Table | None = None  # what `--post-seismic` applies


def gather(
    inputs: Any,
    options: SolveOptions,
    job: Job,
    executor: Executor,
    spool: Callable[[NormalEquations], Fetch],
) -> Problem:
    """Read the inputs and the control, choose the model, and assemble the tables."""
    with job.stage("read"):
        naming = read_naming(options, job)
        found, stored = _read(inputs, options, naming, job, executor, spool)
        known, earlier = read_control(options, job), [each.subnetwork for each in stored]
        outlines, frame = [each.outline for each in earlier], _frame_of(stored, options)
        observed = observations_among(found, known, options, job, outlines, frame)
        outlines += observed.outlines
        kinds = _checked_kinds(outlines, stored)
        for each in earlier if kinds == POSITION else ():
            note_other_ellipsoid(each.name, options.ellipsoid)
        subjects = subjects_of([*found, *known], observed, kinds, options)
        known, points = vertical_control(known, observed.points, kinds)
        for each in earlier:
            refuse_other_geoid(each, [t for t in (*known, *points) if isinstance(t, Points)])
        fieldwork = [each for subnetwork in earlier for each in subnetwork.fieldwork]
        points = [*(table for each in fieldwork for table in each.stations), *points]
        if breaks := read_breaks(options, job):
            names = unite_names([each.all_points for each in outlines])[0]
            breaks = breaks.spelled_as(names)
            _note_idle_breaks(breaks, names, naming)
        placed = any(s.senses_translation for s in stored) or any(o.is_series for o in outlines)
        model = choose_model(outlines, options, breaks, placed)
        note_future([each.outline for each in earlier])
        if breaks and len(breaks.point) and model.is_kinematic:
            note_outlying_breaks(breaks, outlines)
        refuse_namesakes(stored, model)
        if model.is_kinematic:
            note_shared_spans(outlines)
        network = _network(outlines, kinds, model, _sigma_km(outlines, known, options, job))
        places = [each.places for each in stored if len(each.positions)]
        network = replace(network, is_kinematic=model.is_kinematic, places=places)
        surveyed = observed.setting.frame if observed.setting else frame if fieldwork else None
        axes = observed.setting.frame if observed.setting else frame
        refuse_other_axes([*known, *points], axes)
        if isinstance(axes, Flat):
            job.used["axes"] = axes.name
        note_own_control(known, outlines, options)
        control = resolve_control(known, points, network, options, surveyed)
        models = read_post_seismic(options, job)
        seen = replace(network, places=[*places, *places_of_series(found)]) if models else network
        model, control, offsets = with_post_seismic(
            models, model, control, seen, outlines, stored, naming
        )
        note_other_segments(control, network.sites, model.timeline)
        subjects |= _subjects_in(stored, len(outlines), model, control, options)
        job.note_idle(options, subjects)
        note_unmatched(options, job)
        _note_too_late([*known, *points], observed, earlier, kinds, options, subjects, job)
        asked = [each.sigmas for each in (*fieldwork, observed.setting) if each and each.sigmas]
        if asked and "sigmas" not in job.given:
            job.used["sigmas"] = asked[0]
            job.stated.add("sigmas")
    with job.stage("assemble"):
        earlier = reconciled(earlier)
        neighbours = _coordinates_in(earlier, control, executor) if observed.setting else []
        tables = observed.started([*neighbours, *control.control], control.inputs, control.partial)
        leaves = executor.each(Table.assembled, tables)
    pairs = zip(observed.outlines, leaves, strict=True)
    subnetworks = earlier + [Observed(outline=outline, leaves=[leaf]) for outline, leaf in pairs]
    note_repeated_rows(subnetworks, known if options.datum == "weighted" else [])
    place = {each["file"]: number for number, each in enumerate(job.inputs)}
    subnetworks.sort(key=lambda each: place.get(each.name, 0))
    subnetworks = [replace(s, model=model, is_tested=_is_tested(s, options)) for s in subnetworks]
    return Problem(subnetworks, model, control, network, known, points, stored, offsets)


def _is_tested(subnetwork: Subnetwork, options: SolveOptions) -> bool:
    """Testing the stations of a large frame would cost several times what extending it does."""
    own = subnetwork.outline.velocities
    if own is None or len(own.segment) <= _MOST_TESTED or options.compares_inputs:
        return True
    notify(
        f"{subnetwork.name} has velocities and over {_MOST_TESTED} segments, so it gets residuals "
        "without sigmas or tests. --reject would test it too."
    )
    return False


def _note_idle_breaks(breaks: Breaks, names: pa.StringArray, naming: Naming) -> None:
    """A list may serve many networks. But a station that was renamed has lost its breaks."""
    idle = pa.array(np.unique(breaks.point), pa.string())
    idle, file = idle.filter(~among(idle, names)), breaks.source.name
    excluded = among(idle, naming.excluded)
    note_unused(file, "breaks", idle.filter(excluded), "--exclude leaves this station out")
    idle = idle.filter(~excluded)
    lost = np.zeros(len(idle), dtype=bool)
    if rows := naming.renames:
        without = np.isin(rows.new, names.to_pylist()) & ~np.isin(rows.new, breaks.point)
        lost = among(idle, pa.array(rows.point[without], pa.string()))
    why = "--rename does not act on this file, which needs the new names"
    note_unused(file, "breaks", idle.filter(lost), why, warning=True)
    alike = ~lost & resembles(idle, names)
    why = "no input has this name, though a station's looks like it"
    note_unused(file, "breaks", idle.filter(alike), why, warning=True)
    idle = idle.filter(~lost & ~alike)
    count = counted(int(np.isin(breaks.point, idle.to_pylist()).sum()), "break")
    said = f"it has {count} at stations that no input has: {{}}."
    note_unused(file, "breaks", idle, "no input has this station", said)


def _read(
    inputs: Any,
    options: SolveOptions,
    naming: Naming,
    job: Job,
    executor: Executor,
    spool: Callable[[NormalEquations], Fetch],
) -> tuple[list[Input], list[Stored]]:
    """The tables, and the inputs that come as equations."""
    sources = list(enumerate(listed(inputs), start=1))
    matched = Matched()

    def take(task: tuple[int, Any]) -> tuple[Input | Stored | None, dict[str, str]]:
        number, source = task
        file = shared(source, executor) if len(sources) > 1 else None
        arguments = options, naming, number, executor.store
        found, from_sinex, record, met = (
            executor.call(_read_one, file, *arguments) if file else _read_one(source, *arguments)
        )
        matched.update(met)
        if isinstance(found, NormalEquations):
            return Stored.of(found, from_sinex, spool, executor), record
        return found, record

    taken = executor.each(take, sources)
    job.inputs[:0] = [record for _, record in taken]
    stored = [each for each, _ in taken if isinstance(each, Stored)]
    tables = [each for each, _ in taken if not (each is None or isinstance(each, Stored))]
    tables = settle_series(with_velocities(tables), [each.subnetwork.outline for each in stored])
    found = named_tables(tables, naming, matched)
    naming.note_unused(matched)
    require_some([*found, *stored], naming)
    spatial = any(each.subnetwork.outline.kinds in (POSITION, LOCAL) for each in stored)
    if spatial or any(isinstance(each, Baselines | Series | Survey) for each in found):
        levelled = {each: levelling_in(each.subnetwork) for each in stored}
        found += [table for each in levelled.values() for table in each]
        stored = [each for each in stored if not levelled[each]]
    return found, stored


def _read_one(
    source: Any,
    options: SolveOptions,
    naming: Naming,
    number: int,
    store: Callable[[NormalEquations], NormalEquations],
) -> tuple[Input | None, bool, dict[str, str], Matched]:
    """With a scratch folder, the blocks of stored equations are factorised into that."""
    noun = "input" if isinstance(getattr(source, "normals", source), NormalEquations) else "table"
    found, record = read_identified(source, options, f"{noun} {number}")
    matched = Matched()
    if isinstance(found, Sinex | NormalEquations):
        system = named_equations(equations_in(found, options), naming, matched)
        return system and store(system), isinstance(found, Sinex), record, matched
    return found, False, record, matched


def _frame_of(stored: Sequence[Stored], options: SolveOptions) -> Frame | None:
    for each in stored:
        if fieldwork := each.subnetwork.fieldwork:
            return fieldwork[0].ground.frame
        if each.frame not in (None, Curved.name):
            return Flat(str(each.frame))
    return Curved(options.ellipsoid) if any(each.is_on_earth for each in stored) else None


def _checked_kinds(outlines: Sequence[Outline], stored: Sequence[Stored]) -> tuple[str, ...]:
    """The network's kind of coordinate, once the inputs are seen to go together."""
    if stored:
        refuse_repeats([(each.name, each.origins) for each in outlines])
        require_one_kind([(each.name, each.kinds) for each in outlines])
        refuse_eliminated([(each.name, each.points, each.eliminated_points) for each in outlines])
    # Local inputs may be plane networks, heights, or both.
    return outlines[0].kinds if len({each.kinds for each in outlines}) == 1 else LOCAL


def _network(
    outlines: Sequence[Outline], kinds: tuple[str, ...], model: Model, sigma_km: float
) -> Network:
    tables = [sites for each in outlines if (sites := model.sites(each))]
    sites = merge_sites(tables) if tables else None
    names = (
        [sites.names.unique()]
        if sites and model.is_kinematic
        else [each.all_points for each in outlines]
    )
    return Network(kinds, names, model.epoch, sites, sigma_km)


def _sigma_km(
    outlines: Sequence[Outline], known: Sequence[Known], options: SolveOptions, job: Job
) -> float:
    """Control with an equivalent length is weighted as the levelling was."""
    built = sorted({float(o.sigma_km) for each in outlines for o in each.origins if o.sigma_km})
    stated = bool(job.given.keys() & {"sigma_km", "fgcs"})
    sigma_km = built[0] if len(built) == 1 and not stated else options.sigma_km
    lengths = any(isinstance(each, Points) and each.length_km is not None for each in known)
    if built and built != [sigma_km] and (stated or lengths):
        notify(
            f"The inputs keep the weights that they were built with, of {listing(built)} mm/√km. "
            f"{sigma_km:g} mm/√km serves only further tables, and control with a length."
        )
    job.used["sigma_km"] = sigma_km
    return sigma_km


def _subjects_in(
    stored: Sequence[Stored], inputs: int, model: Model, control: Control, options: SolveOptions
) -> set[Subject]:
    """What options act on, beyond what tables show."""
    given = (*control.control, *control.inputs)
    moves = model.is_kinematic or any(each.parameters.of_kind(VELOCITY).any() for each in given)
    asked = control.name is not None or control.points is not None
    placed = asked or control.control or control.partial or any(t.role.any() for t in given)
    found = {
        Subject.SINEX: any(each.from_sinex for each in stored),
        Subject.SEVERAL: inputs > 1 or any(len(s.subnetwork.outline.origins) > 1 for s in stored),
        Subject.MOTION: moves or options.asks_for_sinex,
        Subject.VELOCITIES: model.velocities,
        Subject.CONTROL: placed and control.name != "free",
    }
    return {subject for subject, present in found.items() if present}


def _note_too_late(
    tables: Sequence[Known],
    observed: Observations,
    earlier: Sequence[Subnetwork],
    kinds: tuple[str, ...],
    options: SolveOptions,
    subjects: set[Subject],
    job: Job,
) -> None:
    """Say what comes too late for inputs that are equations already."""
    given = sorted(_OF_TABLES & {name for name, value in job.given.items() if value})
    if earlier and (acting := [name for name in given if not options.idle(name, subjects)]):
        flags = listing([flag_of(name) for name in acting])
        names = listing([each.name for each in earlier], 3)
        notify(f"{flags} acts on tables of observations. These stay as they were built: {names}.")
    for table in tables if kinds == HEIGHT and not observed.tables else []:
        if isinstance(table, Points) and table.gravity is not None:
            warning = (
                "The inputs hold plain height differences, so gravity is not used. For "
                "geopotential numbers, give it to `build`, with --geopotential."
            )
            notify(unused(table.source.name, "gravity", "the inputs are built already", warning))


def _coordinates_in(
    earlier: Sequence[Subnetwork], control: Control, executor: Executor
) -> list[GivenValues]:
    """Where the stored inputs have their points, so that a survey can start from there."""
    if not earlier:
        return []
    top = summed(earlier, executor)
    tree = Tree(top, executor.each)
    given = given_values(top.parameters, [*control.control, *control.inputs])
    shift = top.free_shift(np.where(np.isnan(given), top.given, given) - top.apriori)
    kinds = POSITION if top.parameters.of_kind(POSITION).any() else LOCAL
    values = tree.parameters.by_point(kinds, tree.recover(top.apriori + shift, correct=False))
    if kinds == POSITION:
        values[~on_earth(values)] = np.nan
    none = np.zeros(values.size, dtype=np.int8)
    parameters = Parameters.at_points(tree.parameters.names, kinds)
    return [GivenValues(Source("the other inputs"), parameters, values.ravel(), none, none)]
