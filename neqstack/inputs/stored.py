"""SINEX and `.h5` among the inputs: brought to one form, and checked against each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from neqstack.arrays import Floats
from neqstack.compute.spool import Fetch
from neqstack.datum.given import COMPONENTS
from neqstack.errors import InputError, listing
from neqstack.estimation.combination import far_apart
from neqstack.estimation.leaf import holds_observations
from neqstack.estimation.model.helmert import datum_strength
from neqstack.estimation.observed import Observed, leaves_of
from neqstack.estimation.outline import Outline
from neqstack.estimation.solved import Solved
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.formats.sinex.content import Sinex
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.epochs import mean_epoch
from neqstack.network.kinds import HEIGHT, ORIENTATION, POSITION
from neqstack.network.levelling import Levelling
from neqstack.network.names import unite_names
from neqstack.network.source import Source
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import Motion
from neqstack.normals.reduce import eliminate
from neqstack.normals.tree import Executor
from neqstack.notices import notify
from neqstack.options.jobs import SolveOptions
from neqstack.options.values import words

_OWN_DATUM = 0.03  # a `datum_strength` above this does not come from GNSS data alone
_ANOTHER_PLACE = 100.0  # m: no a priori position is so rough


@dataclass(frozen=True, eq=False)
class Stored:
    """A subnetwork that came as equations, and what else its file has shown."""

    subnetwork: Subnetwork
    from_sinex: bool
    positions: Floats  # (points, 3) a priori, for stations with sites
    is_on_earth: bool
    senses_translation: bool  # it gives dated positions, and not only a shape
    has_own_datum: bool
    frame: str | None  # of its linearisation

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
            subnetwork = Solved(outline=outline, fetch=spool(system), is_linear=not linearisation)
        positions = [each.parameters.by_point(POSITION, each.given) for each in system.nested()]
        return cls(
            subnetwork,
            from_sinex,
            positions[0] if system.sites else np.empty((0, 3)),
            is_on_earth=any(on_earth(each).any() for each in positions),
            senses_translation=bool(system.sites) and not (system.free & Motion.T).all(),
            has_own_datum=not linearisation and datum_strength(system) > _OWN_DATUM,
            frame=linearisation.frame if linearisation else None,
        )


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
    return [
        Levelling(
            Source(c.file, digests.get(c.file, "")),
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


def refuse_namesakes(stored: Sequence[Stored]) -> None:
    """Two stations under one code differ in point code, in DOMES number, or in place."""
    stored = [each for each in stored if each.subnetwork.outline.sites]
    outlines = [each.subnetwork.outline for each in stored]
    tables = [each.sites for each in outlines if each.sites]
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
                f"{outlines[owner[one]].name} and {values[other]} in "
                f"{outlines[owner[other]].name}. "
                "Rename one of them, or correct its SITE/ID."
            )
    names, places = unite_names([each.points for each in outlines])
    seen, giver = np.full((len(names), 3), np.nan), np.zeros(len(names), dtype=int)
    for index, (each, place) in enumerate(zip(stored, places, strict=True)):
        apart = np.nan_to_num(np.linalg.norm(each.positions - seen[place], axis=1))
        if apart.max() > _ANOTHER_PLACE:
            worst = place[np.argmax(apart)]
            raise far_apart(
                names[worst].as_py(), apart.max(), outlines[giver[worst]].name, outlines[index].name
            )
        new = np.isnan(seen[place, 0])
        seen[place[new]], giver[place[new]] = each.positions[new], index
