"""SINEX and `.h5` among the inputs: brought to one form, and checked against each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.given import COMPONENTS
from neqstack.datum.namesakes import ANOTHER_PLACE
from neqstack.errors import InputError, listing
from neqstack.estimation.combination import far_apart
from neqstack.estimation.leaf import holds_observations
from neqstack.estimation.model.helmert import datum_strength
from neqstack.estimation.model.model import Model
from neqstack.estimation.model.segments import labels_of
from neqstack.estimation.observed import Observed, leaves_of
from neqstack.estimation.outline import Outline
from neqstack.estimation.solved import Solved
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.formats.sinex.content import Sinex
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.epochs import mean_epoch, years_between
from neqstack.network.kinds import HEIGHT, ORIENTATION, POSITION
from neqstack.network.levelling import Levelling
from neqstack.network.sites import Texts, joined_sites
from neqstack.network.source import Source
from neqstack.normals.accumulate import Fetch
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import Motion
from neqstack.normals.reduce import eliminate
from neqstack.normals.seasons import is_seasonal
from neqstack.normals.tree import Executor
from neqstack.notices import notify
from neqstack.options.jobs import SolveOptions
from neqstack.options.values import words

_OWN_DATUM = 0.03  # a `datum_strength` above this does not come from GNSS data alone
_SAME_PLACE, _FASTEST = 1.0, 0.1  # m, and m/y: how far one monument's positions may differ


@dataclass(frozen=True, eq=False)
class Stored:
    """A subnetwork that came as equations, and what else its file has shown."""

    subnetwork: Subnetwork
    from_sinex: bool
    positions: Floats  # (sites, 3) as the file estimates them, or else a priori
    is_on_earth: bool
    senses_translation: bool  # it gives dated positions, and not only a shape
    has_own_datum: bool
    frame: str | None  # of its linearisation

    @property
    def places(self) -> tuple[pa.StringArray, Floats]:
        """Each station that has sites, and the position of its last segment."""
        sites = self.subnetwork.outline.sites
        assert sites is not None
        latest = np.argsort(-sites.segment, kind="stable")
        rows = latest[np.unique(sites.point[latest], return_index=True)[1]]
        return sites.names.take(rows), self.positions[rows]

    @classmethod
    def of(
        cls,
        system: NormalEquations,
        from_sinex: bool,
        spool: Callable[[NormalEquations], Fetch],
        executor: Executor,
    ) -> "Stored":
        """`spool` puts away the equations of a solution."""
        outline, linearisation = Outline.of(system), system.linearisation
        subnetwork: Subnetwork
        if holds_observations(system):
            leaves, root = leaves_of(system)
            same = None if linearisation else system
            subnetwork = Observed(
                outline=outline, leaves=leaves, root=root, unchanged=same, store=executor.store
            )
        else:
            subnetwork = Solved(
                outline=outline, fetch=spool(system), spool=spool, is_linear=not linearisation
            )
        positions = [each.parameters.by_point(POSITION, each.given) for each in system.nested()]
        return cls(
            subnetwork,
            from_sinex,
            _at_sites(system),
            is_on_earth=any(on_earth(each).any() for each in positions),
            senses_translation=bool(system.sites) and not (system.free & Motion.T).all(),
            has_own_datum=not linearisation and datum_strength(system) > _OWN_DATUM,
            frame=linearisation.frame if linearisation else None,
        )


def _at_sites(system: NormalEquations) -> Floats:
    found = np.full((len(system.sites or ()), 3), np.nan)
    for each in system.nested() if system.sites else ():
        assert system.sites is not None
        parameters = each.parameters
        points, columns = parameters.stations(POSITION)
        rows = system.sites.rows_of(parameters.names, points, parameters.segment[columns[:, 0]])
        found[rows] = each.apriori[columns]
    return np.where(on_earth(found)[:, None], found, np.nan)


def equations_in(found: Sinex | NormalEquations, options: SolveOptions) -> NormalEquations:
    """Normal equations of the coordinates, and of the other parameters that were asked for."""
    from neqstack.formats.sinex import equations as sinex

    system = (
        sinex.normals_from(found, options.keep_constraints) if isinstance(found, Sinex) else found
    )
    parameters = system.parameters
    if not parameters.coordinates():
        raise InputError(f"{system.name} holds no station positions.")
    if system.sites and not system.observed and not any(each.epoch for each in system.origins):
        system = _with_epoch(system)
    asked = [word.upper() for word in words(options.parameters)]
    keep = parameters.of_kind([*COMPONENTS, ORIENTATION, *asked]) | parameters.auxiliary()
    keep |= is_seasonal(parameters)
    if "ALL" in asked or keep.all() or system.reductions:
        return system
    kinds = sorted({each.kind for each in parameters.take(~keep).quantities})
    notify(f"These parameters are pre-eliminated: {listing(kinds, 20)}. --parameters keeps them.")
    return sinex.with_free_motions(eliminate(system, keep))


def levelling_in(subnetwork: Subnetwork) -> list[Levelling]:
    """Stored height differences as tables again, for a network in three dimensions.

    Empty unless the input is such levelling, with no observation rejected or reweighted.
    """
    batches = [(each, c) for each in subnetwork.equations for c in each.clusters]
    if subnetwork.outline.kinds != HEIGHT or any(c.screening for _, c in batches):
        return []
    digests = {each.name: each.sha256 for each in subnetwork.outline.origins}
    feet, bare = (
        {o.name for o in subnetwork.outline.origins if o.units == units}
        for units in ("feet", "unstated")
    )
    return [
        Levelling(
            Source(
                c.file,
                digests.get(c.file, ""),
                in_feet=c.file in feet,
                unitless=("dh",) * (c.file in bare),
            ),
            each.parameters.names.take(used),
            ends[: len(c)].astype(np.int32),
            ends[len(c) :].astype(np.int32),
            c.lines[:, 0],
            dict(c.labels),
            difference=(c.misclosure + c.apply(each.apriori))[:, 0],
            geopotential=False,
            sigma=np.sqrt(c.covariance[:, 0, 0]),
            length_km=None,
        )
        for each, c in batches
        for used, ends in [np.unique(np.append(c.start, c.end), return_inverse=True)]
    ]


def _with_epoch(system: NormalEquations) -> NormalEquations:
    """Each solution within it then counts once in the mean epoch of any later stack."""
    assert system.sites is not None
    epoch = mean_epoch(system.sites.mean)
    origins = [
        replace(each, epoch="" if np.isnat(epoch) else str(epoch)) for each in system.origins
    ]
    if len(origins) > 1 and not origins[1].sha256:  # a SINEX file that lists its inputs
        origins[0] = system.origins[0]
    return replace(system, origins=tuple(origins))


def refuse_namesakes(stored: Sequence[Stored], model: Model) -> None:
    """Two stations under one code differ in point code, or in place.

    DOMES numbers are sometimes assigned anew, so another one needs another place too.
    """
    stored = [each for each in stored if each.subnetwork.outline.sites]
    if len(stored) < 2:
        return
    outlines = [each.subnetwork.outline for each in stored]
    tables = [each.sites for each in outlines if each.sites]
    sites, positions = joined_sites(tables), np.concatenate([each.positions for each in stored])
    file = np.repeat([each.name for each in outlines], [len(each) for each in tables])

    renamed = sites.code == ""  # --rename takes a station's own code away

    def two_stations(word: str, values: Texts, one: int, other: int) -> InputError:
        remedy = "Give --rename or --exclude, or correct its SITE/ID."
        if renamed[one] or renamed[other]:
            remedy = "They got one name by --rename, so correct that table."
        return InputError(
            f"{sites.point[one]} is two different stations: its {word} is {values[one]} in "
            f"{file[one]} and {values[other]} in {file[other]}. {remedy}"
        )

    first, later = _with_first(sites.point, sites.point_code != "")
    if (differs := sites.point_code[first] != sites.point_code[later]).any():
        raise two_stations("point code", sites.point_code, first[differs][0], later[differs][0])
    first, later = _with_first(sites.point, sites.domes != "")
    first, later = (each[sites.domes[first] != sites.domes[later]] for each in (first, later))
    if len(later):
        years = np.abs(np.nan_to_num(years_between(sites.mean[first], sites.mean[later])))
        apart = np.linalg.norm(positions[first] - positions[later], axis=1)
        if (far := ~(apart <= _SAME_PLACE + _FASTEST * years)).any():
            raise two_stations("DOMES number", sites.domes, first[far][0], later[far][0])
        asked = renamed[first] | renamed[later]  # the user has said that these are one station
        once = np.unique(sites.point[later[~asked]], return_index=True)[1]
        if changes := [
            f"{sites.point[a]} ({sites.domes[a]} in {file[a]}, {sites.domes[b]} in {file[b]})"
            for a, b in zip(first[~asked][once], later[~asked][once], strict=True)
        ]:
            notify(
                "These stations have two DOMES numbers at one place, and are taken to be "
                f"renumbered: {listing(changes, 6)}. Give --rename if they are different monuments."
            )
        if joined := np.unique(sites.point[later[asked]]).tolist():
            notify(f"Two DOMES numbers are joined under the new name of {listing(joined, 6)}.")
    segment, used = sites.segment, np.isfinite(positions[:, 0])
    if model.is_kinematic:
        assigned = [model.timeline.assign(each) for each in outlines]
        segment = np.concatenate([each.position for each in assigned])
        used &= ~np.concatenate([each.straddling for each in assigned])
    first, later = _with_first(labels_of(sites.point, segment), used)
    apart = np.linalg.norm(positions[first] - positions[later], axis=1)
    if apart.max(initial=0) > ANOTHER_PLACE:
        one, other = first[np.argmax(apart)], later[np.argmax(apart)]
        raise far_apart(sites.point[one], apart.max(), file[one], file[other])


def _with_first(labels: Texts | Ints, chosen: Mask) -> tuple[Ints, Ints]:
    """For each chosen row, the first with the same label; and the rows themselves."""
    rows = np.flatnonzero(chosen)
    _, first, group = np.unique(labels[rows], return_index=True, return_inverse=True)
    return rows[first][group], rows
