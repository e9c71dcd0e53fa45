"""Tables of total-station data: one row for each sighting, with whatever was read on it."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import counted
from neqstack.formats.tables import units
from neqstack.formats.tables.angles import part_fields, read_angles
from neqstack.formats.tables.fields import sigma_of
from neqstack.formats.tables.grid import rows_at
from neqstack.formats.tables.headers import Field, Vocabulary, squeeze
from neqstack.formats.tables.layout import Kind
from neqstack.formats.tables.links import LINK_FIELDS, link_columns
from neqstack.formats.tables.table import Table
from neqstack.network import measurements
from neqstack.network.measurements import Measurements
from neqstack.network.survey import Survey

# Each is named after the kind that it observes, and has these synonyms.
_ANGLES = {
    "direction": "dir hz horizontal_direction",
    "angle": "horizontal_angle",
    "azimuth": "az",
    "zenith": "zenith_angle zenith_distance za",
}
_LENGTHS = {
    "slope": "slope_distance slope_dist",
    "distance": "horizontal_distance horizontal_dist hd",
    "dh": "delta_h height_difference",
}
_READINGS = _ANGLES | _LENGTHS
_HEIGHTS = {
    "instrument_height": "hi ih iht inst_height inst_h inst_ht instr_height height_of_instrument "
    "from_dh",
    "target_height": "ht th tht hr target_h target_ht reflector_height prism_height rod_height "
    "rod_ht height_of_target to_dh",
}
_FROM, _TO, *_LABELS = LINK_FIELDS
FIELDS = (
    replace(_FROM, loose="start von fra station at occupied"),
    _TO,
    *_LABELS,
    Field("back", "backsight bs back_point back_station", names_point=True),
    Field("set", "set_id set_no", loose="setup round"),
    *(Field(name, words, units=units.ANGLES) for name, words in _ANGLES.items()),
    *(part for name, words in _ANGLES.items() for part in part_fields(name, words)),
    *(Field(n, words, units=units.METRES, bare="m") for n, words in (_LENGTHS | _HEIGHTS).items()),
    *(
        Field(
            f"sigma_{name}",
            sigma_of(name, *words.split()),
            units=units.SMALL_ANGLES if name in _ANGLES else units.SMALL_METRES,
        )
        for name, words in _READINGS.items()
    ),
)
_OPPOSITE = 195.0  # gon: two directions to one target that differ by more are from both faces


def build(table: Table) -> Survey:
    links = link_columns(table)
    values = {name: _values(table, name) for name in _READINGS if table.has(name)}
    if not values:
        raise table.missing("direction, zenith, slope or distance", "direction_gon")
    seen = {name: ~np.isnan(each) for name, each in values.items()}
    sigmas = [_sigmas(table, name, rows) for name, rows in seen.items()]
    nowhere = np.zeros(len(table.lines), dtype=bool)
    _reduce_face_two(table, values)
    _note_plain_distance(table, seen)
    names, back = _backsights(table, links, seen.get("angle", nowhere))
    heights = _heights(table, seen.get("zenith", nowhere) | seen.get("slope", nowhere))
    _note_heights_beside_dh(table, seen, heights)
    sets = _sets(table, links["start"], seen.get("direction", nowhere))
    if "direction" in values:
        _check_sets(table, sets, links["end"], values["direction"], heights[0])
        _note_occasions(table, sets, links["labels"])

    observed = np.column_stack(list(seen.values()))
    _note_idle(table, observed.sum(axis=1) == 0)
    row, column = np.nonzero(observed)
    kinds = measurements.Kind
    kind = np.array([kinds[name.upper()] for name in values])[column]
    start, end = links["start"][row], links["end"][row]
    back = np.where(kind == kinds.ANGLE, back[row], -1)
    found = Measurements(
        source=table.source(),
        names=names,
        kind=kind,
        start=start,
        end=end,
        value=np.column_stack(list(values.values()))[observed],
        variance=np.column_stack(sigmas)[observed] ** 2,
        lines=table.lines[row],
        back=back,
        orientation=np.where(kind == kinds.DIRECTION, sets[row], -1),
        instrument=heights[0][row],
        target=heights[1][row],
        labels={name: each.take(row) for name, each in links["labels"].items()},
    )
    used = np.isin(np.arange(len(names)), np.concatenate([start, end, back]))
    found = found.among(names.filter(used), np.cumsum(used, dtype=np.int32) - 1)
    return Survey(found.source, "total station", found)


def _values(table: Table, name: str) -> Floats:
    if name in _ANGLES:
        return read_angles(table, name)
    values = table.numbers(name, may_be_empty=True)
    if name != "dh":
        table.refuse_cells(
            name, values <= 0, "but must be positive. Leave it empty if it was not measured."
        )
    return values


def _sigmas(table: Table, name: str, seen: Mask) -> Floats:
    meaning = f"sigma_{name}"
    if not (seen.any() or table.has(meaning)):
        return np.full(len(seen), np.nan)
    sigmas = table.sigmas(meaning, may_be_empty=True)
    table.refuse_cells(
        meaning, seen & np.isnan(sigmas), f"but the row has {table.header(name)}. Fill it in."
    )
    table.set_aside_cells(meaning, ~seen & ~np.isnan(sigmas), f"the row has no {name}")
    return sigmas


def _reduce_face_two(table: Table, values: dict[str, Floats]) -> None:
    """With the telescope turned over, z reads 400 gon − z, and a direction 200 gon more."""
    if (zenith := values.get("zenith")) is None:
        return
    table.refuse_cells("zenith", zenith < 0, "but counts from the zenith, and cannot be negative.")
    if not (turned := zenith > 200).any():
        return
    zenith[turned] = 400 - zenith[turned]
    if "azimuth" in values:
        table.refuse_cells(
            "azimuth",
            turned & ~np.isnan(values["azimuth"]),
            "in a row of face two, where it may be half a turn off. Give it a row of its own.",
        )
    if "direction" in values:
        values["direction"][turned] = (values["direction"][turned] - 200) % 400
    table.account.notice(
        int(table.lines[turned][0]),
        f"a zenith angle above half a turn marks face two, so the zenith angle and any direction "
        f"of {counted(int(turned.sum()), 'row')} were reduced to face one.",
    )


def _note_plain_distance(table: Table, seen: dict[str, Mask]) -> None:
    """The distance that an instrument records beside a zenith angle is the slope distance."""
    if "slope" in seen or not np.any(seen.get("zenith", False) & seen.get("distance", False)):
        return
    if squeeze(header := table.header("distance")).startswith("dist"):
        table.account.notice(
            None,
            f"{header} stands beside zenith angles, and is read as the horizontal distance. "
            "Call it and its sigma slope, or horizontal_distance, with their units.",
        )


def _backsights(table: Table, links: dict, angles: Mask) -> tuple[pa.StringArray, Ints]:
    """All names, and the index of each angle's first target."""
    names = links["names"]
    if not angles.any():
        return names, np.full(len(angles), -1)
    table.require("back")
    text = table.text("back")
    names = pc.unique(pa.concat_arrays([names, text.drop_null()]))
    back = pc.index_in(text, value_set=names).fill_null(-1).to_numpy()
    table.refuse_cells(
        "back",
        angles & ((back < 0) | (back == links["start"]) | (back == links["end"])),
        "but an angle needs a third point, from which it counts. Name that point.",
    )
    table.set_aside_cells("back", ~angles & (back >= 0), "the row has no angle")
    return names, back


def _heights(table: Table, needed: Mask) -> list[Floats]:
    """An empty cell might mean "as above", so it does not pass for zero."""
    heights = []
    for meaning in _HEIGHTS:
        values = np.zeros(len(needed))
        if table.has(meaning):
            values = table.numbers(meaning, may_be_empty=True)
            table.refuse_cells(
                meaning,
                needed & np.isnan(values),
                "but the row has a zenith angle or a slope distance. Fill it in, if only with 0.",
            )
            idle = ~needed & ~np.isnan(values)
            table.set_aside_cells(meaning, idle, "the row has no zenith angle or slope distance")
        elif table.has(*_HEIGHTS) and needed.any():
            table.account.notice(None, f"there is no column {meaning}_m, so it is taken as 0.")
        heights.append(np.nan_to_num(values))
    return heights


def _note_heights_beside_dh(table: Table, seen: dict[str, Mask], heights: list[Floats]) -> None:
    """An instrument may give dh from its axis to the prism, or from mark to mark."""
    if "dh" in seen and (rows := seen["dh"] & (heights[0] != heights[1])).any():
        table.account.notice(
            int(table.lines[rows][0]),
            f"{table.header('dh')} is read from mark to mark, so the heights of instrument and "
            "target are not applied to it. If it runs from instrument to target, add the first "
            "and subtract the second.",
        )


def _sets(table: Table, station: Ints, directions: Mask) -> Ints:
    """Number the pairs of a station and a set, with -1 where a row has no direction."""
    keys = station.astype(np.int64) << 32
    if table.has("set"):
        labels = table.text("set").dictionary_encode().indices.fill_null(-1).to_numpy()
        if (directions & (labels >= 0)).any():
            named = np.isin(station, station[directions & (labels >= 0)])
            table.refuse_cells(
                "set",
                directions & named & (labels < 0),
                "but other directions from this station have a set. Fill it in.",
            )
        table.set_aside_cells("set", ~directions & (labels >= 0), "the row has no direction")
        keys |= labels + 1
    sets = np.full(len(station), -1)
    sets[directions] = np.unique(keys[directions], return_inverse=True)[1]
    return sets


def _check_sets(table: Table, sets: Ints, end: Ints, direction: Floats, height: Floats) -> None:
    """Look for signs that the directions of a set do not share one orientation."""
    first = _first_alike(sets.astype(np.int64) << 32 | end)
    table.refuse(
        np.abs((direction - direction[first] + 200) % 400 - 200) > _OPPOSITE,
        lambda row: (
            f"the direction is half a turn from that in line {table.lines[first[row]]}. Give both "
            "faces as they were read, with their zenith angles, or give each face its own set."
        ),
    )
    given = (sets >= 0) & (height != 0)
    moved = given & (height != height[_first_alike(np.where(given, sets, -1))])
    if moved.any():
        table.account.notice(
            int(table.lines[moved][0]),
            "the instrument height changes within a set of directions. If the instrument was set "
            "up again, tell the setups apart in the column set.",
        )


def _note_occasions(table: Table, sets: Ints, labels: dict[str, pa.Array]) -> None:
    """An instrument seldom keeps its orientation from one day or session to the next."""
    for name in sorted(labels.keys() & {"date", "session"}):
        label = pc.floor_temporal(labels[name], unit="day") if name == "date" else labels[name]
        codes = label.dictionary_encode().indices.fill_null(-1).to_numpy()
        given = (sets >= 0) & (codes >= 0)
        if (other := given & (codes != codes[_first_alike(np.where(given, sets, -1))])).any():
            table.account.notice(
                int(table.lines[other][0]),
                f"directions of one station share one orientation, though their {name}s differ. If "
                "the instrument was set up again, the result is wrong: give each setup its own "
                "value in the column set.",
            )


def _first_alike(keys: Ints) -> Ints:
    _, first, own = np.unique(keys, return_index=True, return_inverse=True)
    return first[own]


def _note_idle(table: Table, idle: Mask) -> None:
    if idle.all():
        raise table.header_error("no row holds an observation. Export the table again.")
    if idle.any():
        table.account.leave(
            rows_at(table.lines[idle]),
            "nothing is observed",
            int(table.lines[idle][0]),
            f"left out {counted(int(idle.sum()), 'row')} in which nothing is observed.",
        )


# A reading marks the kind only beside its sigma, as levelling has directions and distances too.
_MARKS = tuple((name, f"sigma_{name}") for name in _READINGS if name != "dh")
KIND = Kind("total-station data", Vocabulary(FIELDS), ("from", "to"), _MARKS, build)
