"""The blocks of receivers, antennas, phase centres and eccentricities, to sites and back."""

import re
from collections.abc import Sequence

import numpy as np

from neqstack.errors import InputError, counted, listing
from neqstack.formats.sinex import fields
from neqstack.formats.sinex.content import AT_SITES, EQUIPMENT, PHASE_CENTRES, Identities, Sinex
from neqstack.formats.sinex.equations.keys import joined, look_up, pick, undashed
from neqstack.formats.sinex.rows import epoch_fields
from neqstack.geodesy.epochs import UNKNOWN
from neqstack.network.equipment import Equipment, Records
from neqstack.network.sites import Sites, Texts
from neqstack.notices import notify, unused

_ROW = re.compile(rf"(.{{4}}) (.{{2}}) .{{4}} . ({fields.EPOCH_FIELD}) ({fields.EPOCH_FIELD}) (.+)")
_ANTENNA = "SITE/ANTENNA"
# The widths up to the end of an antenna's type and radome, its serial number, and its offsets.
_TYPE, _SERIAL, _OFFSETS = 20, 26, 68
_CONTINUED = "\f"  # between the rows of one antenna, of which Galileo has three


def equipment_at(sinex: Sinex, sites: Sites) -> Records:
    """The records of each site, with the phase centres of its antennas."""
    keys = joined(sites.code, sites.point_code)
    parts = [_at_sites(sinex, title, keys) for title in AT_SITES if title in sinex.equipment]
    antennas = [each for each in parts if _ANTENNA in each.kind[:1]]
    for title in filter(sinex.equipment.get, PHASE_CENTRES):
        parts += [_phase_centres(title, sinex.equipment[title], each) for each in antennas]
        if not antennas:
            notify(unused(sinex.source.name, title, "no station has an antenna"))
    if not parts:
        return sites.equipment
    rows = Equipment(*map(np.concatenate, zip(*parts, strict=True)))
    return rows.merged().records(len(sites))[look_up(keys, keys)]


def equipment_blocks(sites: Sites, names: Texts, identities: Identities) -> dict[str, list[str]]:
    """The rows of each block, for the stations of these names under their codes."""
    station = look_up(sites.point, names)
    rows = Equipment.of(sites.equipment[station >= 0], station[station >= 0]).history()
    blocks = {}
    for title in EQUIPMENT:
        own = rows.take(np.flatnonzero(rows.kind == title))
        if title in PHASE_CENTRES:
            blocks[title] = _phase_centre_rows(title, own.description)
            continue
        columns = identities.code, identities.point_code, identities.technique
        blocks[title] = [
            "{:<4} {:>2} ---- {:1} {} {} {}".format(*row)
            for row in zip(
                *(each[own.station] for each in columns),
                epoch_fields(own.start),
                epoch_fields(own.end),
                own.description,
                strict=True,
            )
        ]
    return blocks


def _at_sites(sinex: Sinex, title: str, keys: Texts) -> Equipment:
    """These blocks change no number, so what cannot be read in them stops no job."""
    name, printed = sinex.source.name, sinex.equipment[title]
    matches = [_ROW.fullmatch(row.replace("\t", " ")) for row in printed]
    table = np.array([each.groups() for each in matches if each], dtype=str).reshape(-1, 5)
    try:
        epochs = fields.epochs(table[:, 2:4].ravel().tolist(), lambda _, why: InputError(why))
        epoch_fields(epochs)
    except InputError:
        table, epochs = table[:0], np.full(0, UNKNOWN)
    if lost := len(printed) - len(table):
        what, why = f"{counted(lost, 'row')} of {title}", "a column or an epoch is malformed"
        notify(unused(name, what, why, f"{name}: {what} cannot be passed on, since {why}."))
    if not len(table):
        return Equipment(np.zeros(0, int), table[:, 0], epochs, epochs, table[:, 0])
    code, point_code = (fields.texts(table[:, at].tolist()) for at in range(2))
    station = look_up(joined(code, undashed(point_code)), keys)
    if spare := int(np.sum(station < 0)):
        notify(unused(name, f"{counted(spare, 'row')} of {title}", "the station has no position"))
    # By the format, zeros stand for the start and the end of the file.
    start, end = epochs.reshape(-1, 2).T
    start = np.where(np.isnat(start) & ~(end < sinex.start), sinex.start, start)
    end = np.where(np.isnat(end) & ~(start > sinex.end), sinex.end, end)
    rows = Equipment(station, np.full(len(table), title), start, end, table[:, 4])
    return rows.take(np.flatnonzero(station >= 0))


def _phase_centres(title: str, printed: Sequence[str], antennas: Equipment) -> Equipment:
    """For each antenna its own calibration, or else that of its type."""
    grouped: dict[str, list[str]] = {}
    for row in printed:
        grouped.setdefault(row[:_SERIAL].rstrip(), []).append(row.replace("\t", " "))
    texts = np.array([_CONTINUED.join(dict.fromkeys(rows)) for rows in grouped.values()])
    keys, wanted = np.array(list(grouped)), antennas.description
    order = np.argsort(~np.char.endswith(keys, "-----"), kind="stable")
    of_type = pick(order, look_up(_first(wanted, _TYPE), _first(keys[order], _TYPE)), -1)
    own = look_up(_first(wanted, _SERIAL), keys)
    found = np.where(own >= 0, own, of_type)
    never = np.full(len(found), UNKNOWN)
    rows = Equipment(antennas.station, np.full(len(found), title), never, never, texts[found])
    return rows.take(np.flatnonzero(found >= 0))


def _phase_centre_rows(title: str, descriptions: Texts) -> list[str]:
    """A model's name changes with each release, so of equal offsets only the last is listed."""
    by_offsets = {
        tuple(row[:_OFFSETS] for row in text.split(_CONTINUED)): text
        for text in np.unique(descriptions).tolist()
    }
    texts = np.array(list(by_offsets.values()), dtype=str)
    antennas, counts = np.unique(_first(texts, _SERIAL), return_counts=True)
    if len(differing := antennas[counts > 1]):
        names = listing([" ".join(each[:_TYPE].split()) for each in differing.tolist()])
        notify(
            f"The inputs give different phase centres for {names}, and {title} lists them all. "
            "Check that the inputs were processed with one antenna model."
        )
    return [row for text in texts.tolist() for row in text.split(_CONTINUED)]


def _first(texts: Texts, width: int) -> Texts:
    return np.char.rstrip(texts.astype(f"U{width}"))
