"""Stacking: move systems to common a priori values, and add them by key."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints
from neqstack.errors import InputError
from neqstack.network.names import among, name_some, shared_names
from neqstack.network.sites import merge_sites
from neqstack.network.spanning import spanning_values
from neqstack.normals import motions, triangles
from neqstack.normals.equations import NormalEquations, Origin
from neqstack.normals.linearisation import add_linearisations
from neqstack.normals.overlap import add_overlaps
from neqstack.normals.parameters import unite
from neqstack.notices import notify


def stack(systems: Sequence[NormalEquations]) -> NormalEquations:
    """The sum of independent systems."""
    if len(systems) == 1:
        return systems[0]
    parameters, places = unite([each.parameters for each in systems])
    size = len(parameters)
    apriori = _common_apriori(systems, places, size)
    rhs, lpl, parts = np.zeros(size), 0.0, []
    free = np.full(size, 0xFFFF, dtype=np.uint16)
    given = np.full(size, np.nan)
    for system, place in zip(systems, places, strict=True):
        _refuse_beyond_reach(system, apriori[place], systems)
        moved = system.moved(apriori[place])
        rhs[place] += moved.rhs
        lpl += moved.lpl
        free[place] &= system.free.astype(np.uint16)
        given[place] = np.where(np.isnan(given[place]), system.given, given[place])
        parts.append(triangles.entries(system.matrix, place))
    matrix = triangles.from_entries(size, parts)
    piece = triangles.pieces(matrix, parameters.bodies())
    sites = [each.sites for each in systems if each.sites is not None]
    return NormalEquations(
        parameters=parameters,
        apriori=apriori,
        matrix=matrix,
        rhs=rhs,
        lpl=float(lpl),
        observations=sum(each.observations for each in systems),
        free=motions.piece_bits(piece, free)[piece],
        given=given,
        eliminated=sum(each.eliminated for each in systems),
        origins=tuple(origin for each in systems for origin in each.origins),
        reductions=tuple(reduction for each in systems for reduction in each.reductions),
        observed=tuple(equations for each in systems for equations in each.observed),
        sites=merge_sites(sites) if sites else None,
        overlap=add_overlaps(
            size, [(s.overlap, s.parameters.names, p) for s, p in zip(systems, places, strict=True)]
        ),
        linearisation=add_linearisations(
            size, [(s.linearisation, p) for s, p in zip(systems, places, strict=True)]
        ),
        has_datum=any(each.has_datum for each in systems),
    )


def within_reach(systems: Sequence[NormalEquations]) -> bool:
    """Whether their linearisation points are near enough to each other for `stack`."""
    parameters, places = unite([each.parameters for each in systems])
    apriori = _common_apriori(systems, places, len(parameters))
    return not any(
        (np.abs(apriori[place] - each.apriori) > each.linearisation.reach).any()
        for each, place in zip(systems, places, strict=True)
        if each.linearisation
    )


def refuse_repeats(inputs: Sequence[tuple[str, Sequence[Origin]]]) -> None:
    """Refuse data that two named inputs hold, under whatever name and in whatever earlier stack."""
    seen: dict[str, str] = {}
    for name, origins in inputs:
        for origin in origins:
            place = name if name == origin.name else f"{origin.name} (in {name})"
            digests = [digest for digest in (origin.sha256, origin.fingerprint) if digest]
            for digest in digests:
                if digest in seen:
                    raise InputError(
                        f"The same input is given twice: {seen[digest]} and {place}. Its "
                        "observations would count double. Leave one of them out."
                    )
            if origin.sketch in seen:
                notify(
                    f"{seen[origin.sketch]} and {place} hold the same values. If they are the "
                    "same observations, these count double and the sigmas are too small."
                )
            seen.update(dict.fromkeys(filter(None, [*digests, origin.sketch]), place))


def refuse_eliminated(inputs: Sequence[tuple[str, pa.StringArray, pa.StringArray]]) -> None:
    """Refuse a point that one input eliminated and another observes.

    Each input is its name, its points and its eliminated points.
    """
    if not any(len(eliminated) for _, _, eliminated in inputs):
        return
    observed = [pa.concat_arrays([points, eliminated]) for _, points, eliminated in inputs]
    shared = shared_names(observed)
    for index, (name, _, eliminated) in enumerate(inputs):
        lost = eliminated.filter(among(eliminated, shared))
        for other, points in enumerate(observed if len(lost) else []):
            if other != index and (both := among(lost, points)).any():
                raise InputError(
                    f"{name} has eliminated {name_some(lost.filter(both))}, which "
                    f"{inputs[other][0]} also observes. Build the subnetworks in one run, or "
                    "list these points in --keep."
                )


def _refuse_beyond_reach(
    system: NormalEquations, apriori: Floats, others: Sequence[NormalEquations]
) -> None:
    """Linearised equations cannot be moved far, nor into another frame."""
    own = system.linearisation
    if own is None:
        return
    for other in others:
        if other.linearisation and other.linearisation.frame != own.frame:
            raise InputError(
                f"{system.name} has the axes {own.frame}, and {other.name} has "
                f"{other.linearisation.frame}. Inputs must be in one frame."
            )
    distance = np.abs(apriori - system.apriori)
    if (far := distance > own.reach).any():
        worst = int(np.argmax(distance / own.reach))
        point = system.parameters.points_of(np.array([worst]))
        other = next(
            each for each in others if each is not system and among(point, each.points).any()
        )
        raise InputError(
            f"The linearisation points of {system.name} and {other.name or 'the other inputs'} are "
            f"too far apart at {system.parameters.name_some(far)}: {distance[worst]:.3f} m, where "
            f"the equations hold for {own.reach[worst]:.3f} m. Build all inputs with the same, "
            "good approximate coordinates."
        )


def _common_apriori(systems: Sequence[NormalEquations], places: list[Ints], size: int) -> Floats:
    """Values that each system's own a priori values come near, after a free translation.

    The unknown translations and the values are the nodes of a graph, and each a priori value is
    a link: value minus translation. Node 0 is the translation of all that cannot move, and the
    first to reach a parameter sets it. Linearised systems go first, as they cannot be moved far.
    """
    order = sorted(range(len(systems)), key=lambda at: systems[at].linearisation is None)
    systems, places = [systems[at] for at in order], [places[at] for at in order]
    groups, shifts = [], 1
    for system in systems:
        group = motions.shift_groups(system.parameters, system.piece, system.exactly_free)
        groups.append(np.where(group > 0, group + shifts - 1, 0))
        shifts += int(group.max(initial=0))
    own = np.concatenate([each.apriori for each in systems])[:, None]
    ends = np.concatenate(places) + shifts
    return spanning_values(shifts + size, np.concatenate(groups), ends, own)[shifts:, 0]
