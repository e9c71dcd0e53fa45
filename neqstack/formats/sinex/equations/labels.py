"""From parameters and sites to the codes, SOLNs and epochs under which SINEX lists them."""

import re
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.errors import listing
from neqstack.formats.sinex.content import Identities, Spans, Vector
from neqstack.formats.sinex.equations.equipment import equipment_blocks
from neqstack.formats.sinex.equations.keys import joined, look_up, pick, take
from neqstack.geodesy.ellipsoid import to_geodetic
from neqstack.geodesy.epochs import EPOCH, UNKNOWN, Epochs
from neqstack.network.kinds import ORIENTATION, POSITION, VELOCITY
from neqstack.network.sites import Sites, Texts
from neqstack.normals.parameters import Parameters, velocity_columns
from neqstack.notices import notify


@dataclass(frozen=True, eq=False)
class Labels:
    """The blocks that say what each number is."""

    order: Ints  # the parameter in each row of the file; a shared velocity is in several
    vector: Vector  # with the values, but without sigmas and constraint codes
    identities: Identities
    spans: Spans
    equipment: dict[str, list[str]]


def labels_of(
    parameters: Parameters, values: Floats, sites: Sites | None, span: Epochs, epoch: np.datetime64
) -> Labels:
    """Label all parameters. `span` and `epoch` serve where `sites` does not know better."""
    kind, segment, iso, unit, _ = (
        np.array(column)[parameters.quantity] for column in zip(*parameters.quantities, strict=True)
    )
    names, point = np.array(parameters.names.to_pylist(), dtype=str), parameters.point
    position, velocity = np.isin(kind, POSITION), np.isin(kind, VELOCITY)
    heads = np.flatnonzero(kind == POSITION[0])
    site = np.full(len(heads), -1)
    if sites is not None:
        site = look_up(joined(names[point], segment)[heads], joined(sites.point, sites.segment))
        site = np.where(site < 0, look_up(names[point[heads]], sites.point), site)

    def known(column: str, missing: str | np.datetime64) -> np.ndarray:
        if sites is None:
            return np.full(len(heads), missing)
        found = pick(getattr(sites, column), site, missing)
        return np.where(
            found == "" if isinstance(missing, str) else np.isnat(found), missing, found
        )

    stations, first = np.unique(point[heads], return_index=True)
    code, point_code = _split(names)
    point_code[stations] = known("point_code", "A")[first]
    code[stations] = _codes(names[stations], known("code", "")[first], point_code[stations])

    # A velocity stands under each position that it serves, and has that position's epoch.
    key = point.astype(np.int64) << 32 | segment
    head = np.searchsorted(key[heads], key).clip(max=len(heads) - 1)
    epochs, mean = iso.astype(EPOCH), known("mean", epoch)
    reference = np.where(np.isnat(epochs[heads]), mean, epochs[heads])
    at_station = position | velocity
    solution = np.where(at_station, pick(segment[heads], head, 0), segment).clip(1)
    # Each input counts its own sets of directions at a station, and the file counts them all.
    sets = np.flatnonzero(kind == ORIENTATION)
    solution[sets] = 1 + np.arange(len(sets)) - np.searchsorted(point[sets], point[sets])
    epochs[sets] = np.where(np.isnat(epochs[sets]), epoch, epochs[sets])
    vector = Vector(
        kind=kind,
        code=code[point],
        point_code=point_code[point],
        segment=solution,
        epoch=np.where(at_station, pick(reference, head, UNKNOWN), epochs),
        unit=np.where(position, "m", np.where(velocity, "m/y", unit)),
        constraint=np.full(len(kind), 2),
        value=values,
        sigma=np.zeros(len(kind)),
        lines=np.zeros(len(kind), dtype=np.int32),
    )
    technique, blank = known("technique", "P"), np.full(len(heads), "")
    own_name = np.where(names == code, "", names)[stations]
    description = known("description", "")[first]
    latitude, longitude, height = np.nan_to_num(
        to_geodetic(values[heads[first, None] + np.arange(3)])
    )
    identities = Identities(
        code[stations],
        point_code[stations],
        known("domes", "")[first],
        technique[first],
        np.where(description == "", names[stations], description),
        own_name,
        longitude % 360,
        latitude,
        height,
    )
    start, end = known("start", span[0]), known("end", span[1])
    keys = code[point[heads]], point_code[point[heads]], solution[heads]
    spans = Spans(*keys, technique, start, end, mean, blank, blank)
    rates = velocity_columns(parameters, heads[:, None])
    served, axis = np.nonzero((rates >= 0) & (solution[rates] != solution[heads, None]))
    order = np.append(np.arange(len(kind)), rates[served, axis])
    vector = replace(
        take(vector, order),
        segment=np.append(solution, solution[heads[served]]),
        epoch=np.append(vector.epoch, reference[served]),
    )
    rows = np.lexsort((velocity[order], vector.segment, point[order], ~at_station[order]))
    equipment = {} if sites is None else equipment_blocks(sites, names[stations], identities)
    return Labels(order[rows], take(vector, rows), identities, spans, equipment)


def _split(names: Texts) -> tuple[Texts, Texts]:
    """The code and the point code in the names of points that are not stations."""
    code, _, point_code = np.char.partition(names, " ").T
    return code.astype("U4"), np.where(point_code == "", "--", point_code).astype("U2")


def _codes(names: Texts, known: Texts, point_code: Texts) -> list[str]:
    """Each station's code: its name if that can be one, or else one that no other has."""
    codes = np.where(names == joined(known, point_code, by="_"), known, names).tolist()
    unfit = [at for at, code in enumerate(codes) if not re.fullmatch("[A-Z0-9]{1,4}", code)]
    taken = set(codes)
    numbers = (np.base_repr(number, 36).zfill(4) for number in count(1))
    for at in unfit:
        code = re.sub("[^A-Z0-9]", "", codes[at].upper())[:4]
        while not code or code in taken:
            code = next(numbers)
        codes[at] = code
        taken.add(code)
    if unfit:
        renamed = listing([f"{names[at]} as {codes[at]}" for at in unfit], most=6)
        notify(
            f"SINEX has codes of up to four capitals or digits, so it lists {renamed}. The file "
            "keeps the names too."
        )
    return list(codes)
