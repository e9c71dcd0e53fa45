"""The inputs of a stack: read, brought to one form, and checked against each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Mask
from neqstack.compute.executor import Executor
from neqstack.compute.factors import stored
from neqstack.compute.spool import Fetch
from neqstack.datum.given import COMPONENTS
from neqstack.datum.partial import half_observed
from neqstack.errors import InputError, listing
from neqstack.estimation.helmert import datum_strength
from neqstack.estimation.relinearisation import (
    fieldwork_of,
    is_renewable,
    linear_points,
    reconciled,
    renewed,
)
from neqstack.formats.sinex.content import Sinex
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.epochs import mean_epoch
from neqstack.inputs.reading import listed, name_of
from neqstack.inputs.remote import read_identified, shared
from neqstack.network.fieldwork import Fieldwork
from neqstack.network.kinds import LOCAL, ORIENTATION, POSITION, VELOCITY
from neqstack.network.names import NO_NAMES, unite_names
from neqstack.network.points import Points
from neqstack.network.sites import Sites, plain_sites
from neqstack.network.survey import Survey
from neqstack.normals.equations import NormalEquations, Origin, span_of
from neqstack.normals.linearise import require_one_kind
from neqstack.normals.reduce import eliminate
from neqstack.normals.stack import refuse_eliminated, refuse_repeats
from neqstack.notices import notify
from neqstack.options.jobs import StackOptions
from neqstack.options.values import words
from neqstack.record import Job

_OWN_DATUM = 0.03  # a `datum_strength` above this does not come from GNSS data alone
_ANOTHER_PLACE = 100.0  # m: no a priori position is so rough


@dataclass(eq=False)
class Member:
    """What stays in memory of one input, and what the combination decides about it."""

    name: str
    fetch: Fetch
    kinds: tuple[str, ...]
    points: pa.StringArray
    eliminated_points: pa.StringArray
    origins: tuple[Origin, ...]
    sites: Sites | None  # from SINEX
    positions: Floats  # (points, 3) a priori; NaN where they are arbitrary
    has_velocities: bool
    holds_translation: bool
    from_sinex: bool
    is_linear: bool
    fieldwork: Sequence[Fieldwork]  # empty unless it can be linearised again
    other_points: pa.StringArray  # those that something else than its fieldwork observes
    needs_holding: bool  # it leaves some point's height or place unobserved
    left_out: pa.StringArray = field(
        default_factory=lambda: NO_NAMES
    )  # stations that the model cannot take
    rejected: dict[str, Floats] = field(default_factory=dict)  # with their w at the time
    factor: float = 1.0  # by which its variances are multiplied

    @property
    def epoch(self) -> np.datetime64:
        """The mean epoch of its data; NaT if unknown."""
        return mean_epoch(self.sites.mean if self.sites else np.array(span_of(self.origins)))

    def is_on_earth(self) -> bool:
        """Whether any of its given values is a geocentric position."""
        return self.kinds == POSITION and _is_on_earth(self.fetch())

    def dated_sites(self) -> Sites:
        """Its stations, each with an epoch."""
        sites = self.sites or plain_sites(self.points, *span_of(self.origins))
        if self.kinds != POSITION or np.isnat(sites.mean).any():
            raise InputError(
                f"{self.name}: velocities and discontinuities need geocentric positions with "
                "dates. Give baselines a date column before `build`."
            )
        return sites


def gather(
    inputs: Any,
    options: StackOptions,
    put: Callable[[NormalEquations], Fetch],
    job: Job,
    executor: Executor,
) -> tuple[list[Member], list[Points]]:
    """The normal equations among the inputs, checked against each other, and the point tables."""

    def take(task: tuple[int, Any]) -> tuple[Member | Points, dict[str, str]]:
        number, source = task
        arguments = options, f"input {number}", executor.folder
        file = shared(source, executor)
        found, record = (
            executor.call(_take, file, *arguments) if file else _take(source, *arguments)
        )
        if isinstance(found, Member):
            found.fetch = put(found.fetch())
        return found, record

    taken = executor.each(take, list(enumerate(listed(inputs), start=1)))
    job.inputs += [record for _, record in taken]
    members = [each for each, _ in taken if isinstance(each, Member)]
    if not members:
        raise InputError("No input holds normal equations.")
    refuse_repeats([(each.name, each.origins) for each in members])
    require_one_kind([(each.name, each.kinds) for each in members])
    if len({each.kinds for each in members}) > 1:  # plane networks, heights, or both
        for each in members:
            each.kinds = LOCAL
    refuse_eliminated([(each.name, each.points, each.eliminated_points) for each in members])
    _refuse_namesakes([each for each in members if each.sites])
    _reconcile([each for each in members if not each.is_linear], executor.folder)
    return members, [each for each, _ in taken if isinstance(each, Points)]


def _take(
    source: Any, options: StackOptions, label: str, folder: Path | None
) -> tuple[Member | Points, dict[str, str]]:
    """Read one input, and with a scratch folder factorise its blocks into that."""
    found, record = read_identified(source, options, label)
    if isinstance(found, Survey) and found.points and not found.measurements:
        return found.points, record
    if isinstance(found, Points):
        return found, record
    if not isinstance(found, Sinex | NormalEquations):
        raise InputError(f"{name_of(found)} holds no normal equations. Give it to `build` first.")
    system = stored(_wanted(found, options), folder)
    return _member(system, partial(replace, system), isinstance(found, Sinex)), record


def _wanted(found: Sinex | NormalEquations, options: StackOptions) -> NormalEquations:
    """Normal equations of the coordinates and of the other parameters that were asked for."""
    from neqstack.formats.sinex import equations as sinex

    system = (
        sinex.normals_from(found, options.keep_constraints) if isinstance(found, Sinex) else found
    )
    if not system.parameters.coordinates():
        raise InputError(f"{system.name} holds no station positions.")
    if is_renewable(system):  # which takes out the rows of an earlier solution's datum
        return renewed(system, system.parameters, system.apriori)
    asked = [word.upper() for word in words(options.parameters)]
    keep: Mask = system.parameters.of_kind([*COMPONENTS, ORIENTATION, *asked]) | ("ALL" in asked)
    if keep.all() or system.reductions:
        return system
    kinds = sorted({each.kind for each in system.parameters.take(~keep).quantities})
    notify(f"These parameters are pre-eliminated: {listing(kinds, 20)}. --parameters keeps them.")
    return sinex.with_free_motions(eliminate(system, keep))


def _member(system: NormalEquations, fetch: Fetch, from_sinex: bool) -> Member:
    parameters = system.parameters
    fieldwork = fieldwork_of(system) if is_renewable(system) else []
    everywhere = pa.concat_arrays([system.points, system.eliminated_points])
    return Member(
        name=system.name,
        fetch=fetch,
        kinds=parameters.coordinates()[0],
        points=system.points,
        eliminated_points=system.eliminated_points,
        origins=system.origins,
        sites=system.sites,
        positions=parameters.by_point(POSITION, system.given) if system.sites else np.empty((0, 3)),
        has_velocities=bool(parameters.of_kind(VELOCITY).any()),
        holds_translation=not system.linearisation and datum_strength(system) > _OWN_DATUM,
        from_sinex=from_sinex,
        is_linear=system.linearisation is None,
        fieldwork=fieldwork,
        other_points=linear_points(system) if fieldwork else everywhere,
        needs_holding=any(len(half_observed(each)) for each in fieldwork),
    )


def _reconcile(members: Sequence[Member], folder: Path | None) -> None:
    """Bring earlier solutions and the files from `build` to one linearisation point."""
    if len(members) < 2 or not any(each.fieldwork for each in members):
        return
    systems = [each.fetch() for each in members]
    for member, before, after in zip(members, systems, reconciled(systems), strict=True):
        if after is not before:
            member.fetch = partial(replace, stored(after, folder))


def _is_on_earth(system: NormalEquations) -> bool:
    own = on_earth(system.parameters.by_point(POSITION, system.given)).any()
    return bool(own) or any(_is_on_earth(each.system) for each in system.reductions)


def _refuse_namesakes(members: Sequence[Member]) -> None:
    """Two stations under one code differ in point code, in DOMES number, or in place."""
    tables = [each.sites for each in members if each.sites]
    if len(tables) < 2:
        return
    point = np.concatenate([sites.point for sites in tables])
    owner = np.repeat(np.arange(len(tables)), [len(sites) for sites in tables])
    for attribute, word in (("domes", "DOMES number"), ("point_code", "point code")):
        values = np.concatenate([getattr(sites, attribute) for sites in tables])
        known = np.flatnonzero(values != "")
        _, first, group = np.unique(point[known], return_index=True, return_inverse=True)
        earlier = known[first][group]
        if (differs := values[known] != values[earlier]).any():
            one, other = earlier[np.argmax(differs)], known[np.argmax(differs)]
            raise InputError(
                f"{point[one]} is two different stations: its {word} is {values[one]} in "
                f"{members[owner[one]].name} and {values[other]} in {members[owner[other]].name}. "
                "Rename one of them, or correct its SITE/ID."
            )
    names, places = unite_names([each.points for each in members])
    seen, giver = np.full((len(names), 3), np.nan), np.zeros(len(names), dtype=int)
    for index, (member, place) in enumerate(zip(members, places, strict=True)):
        apart = np.nan_to_num(np.linalg.norm(member.positions - seen[place], axis=1))
        if apart.max() > _ANOTHER_PLACE:
            worst = place[np.argmax(apart)]
            raise far_apart(names[worst].as_py(), apart.max(), members[giver[worst]], member)
        new = np.isnan(seen[place, 0])
        seen[place[new]], giver[place[new]] = member.positions[new], index


def far_apart(point: str, metres: float, one: Member, other: Member) -> InputError:
    """The error for one station in two places."""
    return InputError(
        f"{point} lies {metres:,.1f} m apart in {one.name} and {other.name}. Rename it in one if "
        "these are two stations, or give --discontinuities if it has moved."
    )
