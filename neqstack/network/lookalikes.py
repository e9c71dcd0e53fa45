"""Notices of names that look like one point, and of rows that were given twice.

Hashes of 64 bits show at little cost where there can be any. Only those are compared exactly.
"""

import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints, Mask, for_kernel
from neqstack.errors import counted, listing
from neqstack.jit import kernel
from neqstack.network.copies import note_copies
from neqstack.network.differences import Differences
from neqstack.network.measurements import Measurements
from neqstack.network.names import among, unite_names
from neqstack.network.packed import packed
from neqstack.network.series import Series
from neqstack.notices import notify

_SPELLING_BITS = np.uint64(20)  # the low bits of a name's hash, which see case and spaces
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SIEVE_BITS = 24
_SHOWN = 12
# The Cyrillic and the Greek letters that are printed as Latin ones.
_TWINS = {
    unicodedata.lookup(f"{script} LETTER {name.replace('_', ' ')}"): latin
    for script, pairs in {
        "CYRILLIC CAPITAL": "A=A VE=B IE=E KA=K EM=M EN=H O=O ER=P ES=C TE=T U=Y HA=X DZE=S JE=J "
        "BYELORUSSIAN-UKRAINIAN_I=I",
        "CYRILLIC SMALL": "A=a IE=e KA=k O=o ER=p ES=c U=y HA=x DZE=s JE=j "
        "BYELORUSSIAN-UKRAINIAN_I=i",
        "GREEK CAPITAL": "ALPHA=A BETA=B EPSILON=E ZETA=Z ETA=H IOTA=I KAPPA=K MU=M NU=N "
        "OMICRON=O RHO=P TAU=T UPSILON=Y CHI=X",
        "GREEK SMALL": "KAPPA=k OMICRON=o RHO=p",
    }.items()
    for name, latin in (pair.split("=") for pair in pairs.split())
}
# The same by code point, for the letters of two bytes. Hashes see no case, so both are entered.
_AS_LATIN = np.zeros(0x800, np.uint8)
for _twin, _latin in _TWINS.items():
    _AS_LATIN[[ord(_twin.upper()), ord(_twin.lower())]] = ord(_latin)


def note_lookalikes(
    tables: Sequence[Differences],
    others: Sequence[pa.StringArray],
    surveys: Sequence[Measurements] = (),
) -> None:
    """Name what is probably a slip, also among `others`. Nothing is merged or removed."""
    others = [*(t.links.names for t in tables if isinstance(t.links, Series)), *others]
    tables = [each for each in tables if not isinstance(each.links, Series)]  # dates tell theirs
    lists = [table.links.names for table in tables] + [each.names for each in surveys] + others
    hashes = [_hash_names(*packed(names), _AS_LATIN) for names in lists]
    if (maybe := _colliding(np.concatenate(hashes), _SPELLING_BITS)) is not None:
        _note_names(pa.concat_arrays(lists).filter(maybe).unique())
    if tables or surveys:
        told = _note_exact_rows(tables, hashes) if tables else set()
        note_copies([*tables, *surveys], hashes[: len(tables) + len(surveys)], told)


def _note_exact_rows(tables: Sequence[Differences], hashes: Sequence[Ints]) -> set[int]:
    """Gives the numbers of the tables that have any."""
    rows = []
    for table, own in zip(tables, hashes, strict=False):
        start, end = table.links.start, table.links.end
        if len(tables) > 1:  # each table numbers its points in its own way
            codes = (own ^ own >> np.uint64(32)).astype(np.int32)
            start, end = codes[start], codes[end]
        start, end = for_kernel(start, np.int32), for_kernel(end, np.int32)
        rows.append(_hash_rows(start, end, for_kernel(table.values[:, 0])))
    if (maybe := _colliding(np.concatenate(rows))) is None:
        return set()
    parts = np.split(maybe, np.cumsum([len(each) for each in rows])[:-1])
    return _note_rows(tables, [np.flatnonzero(part) for part in parts])


def _colliding(hashes: Ints, low_bits: np.uint64 | None = None) -> Mask | None:
    """The hashes that have an equal, or that differ from another only in their `low_bits`."""
    ordered = np.sort(_sieve(hashes))
    change = ordered[1:] ^ ordered[:-1]
    met = change == 0 if low_bits is None else (change != 0) & (change < 1 << int(low_bits))
    if not met.any():
        return None
    shift = low_bits or np.uint64(0)
    return np.array(pc.is_in(hashes >> shift, value_set=pa.array(ordered[1:][met] >> shift)))


def _note_names(names: pa.StringArray) -> None:
    """Each step keeps one name of those that it finds alike, so that no pair is told twice."""
    folded = names
    for how, fold in _FOLDS.items():
        folded = fold(folded)
        _note_spellings(names, folded, how, repr)
        first = np.unique(folded.dictionary_encode().indices, return_index=True)[1]
        names, folded = names.take(first), folded.take(first)
    if pc.all(pc.string_is_ascii(names)).as_py():
        return
    folded = names
    for twin, latin in _TWINS.items():
        folded = pc.replace_substring(folded, twin, latin)
    for fold in _FOLDS.values():
        folded = fold(folded)
    _note_spellings(names, folded, "by letters of another alphabet", _with_alphabet)


_FOLDS: dict[str, Callable[[pa.StringArray], pa.StringArray]] = {
    "by case or spaces": lambda x: pc.utf8_lower(pc.replace_substring_regex(x, r"[\s\pZ]", "")),
    # A spreadsheet makes 102.0 of 102, and 7 of 007.
    "in how a number is written": lambda x: pc.replace_substring_regex(
        x, r"^0*(\d+)([.,]0+)?$", r"\1"
    ),
    # BM-1, BM_01 and BM1. A dash after a digit stays, since 1-12 is not 11-2.
    "by a dash or zeros before their number": lambda x: pc.replace_substring_regex(
        x, r"(\pL)[-_]*0*(\d)", r"\1\2"
    ),
}


def resembles(names: pa.StringArray, others: pa.StringArray) -> Mask:
    """The names that may be other spellings of `others`, or their long or short GNSS names."""
    names, others = pc.utf8_lower(names), pc.utf8_lower(others)
    short = [
        pc.replace_substring_regex(each, r"^(\w{4})\d\d[a-z]{3}$", r"\1")
        for each in (names, others)
    ]
    coded = among(short[0], others) | among(names, short[1])
    for fold in _FOLDS.values():
        names, others = fold(names), fold(others)
    return np.asarray(coded | among(names, others))


def _with_alphabet(name: str) -> str:
    """In print the names are the same, so say which letters are not Latin."""
    twins = (each for each in dict.fromkeys(name) if each in _TWINS)
    told = ", ".join(f"{unicodedata.name(each).split()[0].title()} {each}" for each in twins)
    return f"{name!r} ({told})" if told else repr(name)


def _note_spellings(
    names: pa.StringArray, folded: pa.StringArray, how: str, show: Callable[[str], str]
) -> None:
    groups = pa.table({"folded": folded, "name": names}).group_by("folded", use_threads=False)
    spellings = groups.aggregate([("name", "list")])["name_list"]
    spellings = spellings.filter(pc.greater(pc.list_value_length(spellings), 1))
    if len(spellings):
        shown = [" / ".join(map(show, each[:_SHOWN])) for each in spellings[:_SHOWN].to_pylist()]
        notify(
            f"These names differ only {how}, and count as different points: "
            f"{listing(shown, _SHOWN, len(spellings))}."
        )


def _note_rows(tables: Sequence[Differences], rows: Sequence[Ints]) -> set[int]:
    """Rows are duplicates if their points, values, weights and labels are all the same."""
    chosen = list(zip(tables, rows, strict=True))
    _, places = unite_names([table.links.names for table in tables])
    parts = [
        np.column_stack(
            [
                place[table.links.start[own]],
                place[table.links.end[own]],
                table.values[own],
                table.covariance.reshape(len(table.values), -1)[own],
            ]
        )
        for (table, own), place in zip(chosen, places, strict=True)
    ]
    columns = [np.concatenate(parts)]
    for label in {label for table in tables for label in table.links.labels}:
        texts = pa.concat_arrays([_label(table, label, own) for table, own in chosen])
        columns.append(texts.dictionary_encode(null_encoding="encode").indices.to_numpy())
    _, first, group = np.unique(
        np.column_stack(columns), axis=0, return_index=True, return_inverse=True
    )
    earlier = first[group.ravel()]
    repeats = np.flatnonzero(earlier != np.arange(len(earlier)))
    owner = np.repeat(np.arange(len(tables)), [len(own) for own in rows])
    lines = np.concatenate([table.links.lines[own] for table, own in chosen])
    if not len(repeats):
        return set()
    by_tables: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for row in repeats[:_SHOWN]:
        twin = earlier[row]
        by_tables.setdefault((owner[row], owner[twin]), []).append((lines[row], lines[twin]))
    names = [table.links.source.name for table in tables]
    shown = [
        _repeated(pairs, names[own], None if other == own else names[other])
        for (own, other), pairs in by_tables.items()
    ]
    if len(repeats) > _SHOWN:
        shown.append(f"and {len(repeats) - _SHOWN:,} more")
    notify(
        f"Found {counted(len(repeats), 'exact duplicate row')}: {'; '.join(shown)}. Each counts as "
        "an observation of its own, so remove any that is a copy."
    )
    return set(np.unique(owner[[repeats, earlier[repeats]]]).tolist())


def _repeated(pairs: Sequence[tuple[int, int]], name: str, other: str | None) -> str:
    """Lines of one table, and the earlier ones that they repeat, there or in another table."""
    if other is None:
        return f"in {name}, " + ", ".join(
            f"line {line} repeats line {twin}" for line, twin in pairs
        )
    lines, twins = (listing(each) for each in zip(*pairs, strict=True))
    if len(pairs) == 1:
        return f"in {name}, line {lines} repeats line {twins} of {other}"
    return f"in {name}, lines {lines} repeat lines {twins} of {other}"


def _label(table: Differences, label: str, rows: Ints) -> pa.StringArray:
    column = table.links.labels.get(label)
    return pa.nulls(len(rows), pa.string()) if column is None else column.take(rows).cast("string")


@kernel
def _hash_names(ends: Ints, letters: Ints, as_latin: Ints) -> Ints:
    """The high bits see only ASCII letters or their twins, digits and signs, without their case.

    Nor do they see zeros and dashes at the start or after a letter, or a last fraction of zeros.
    """
    hashes = np.empty(len(ends) - 1, np.uint64)
    for name in range(len(hashes)):
        folded = exact = whole = np.uint64(1)
        leading = True  # no digit has come since the start, or since the last letter
        in_zeros = False  # since the last point or comma, before which the hash was `whole`
        for place in range(np.uint64(ends[name]), np.uint64(ends[name + 1])):
            letter = letters[place]
            exact = (exact ^ np.uint64(letter)) * _MIXER
            if 0xC0 <= letter < 0xE0:  # the first of two bytes in UTF-8
                code = (np.int64(letter) & 31) << 6 | np.int64(letters[place + np.uint64(1)]) & 63
                letter = as_latin[code]
            if 32 < letter < 128 and not (leading and letter in (45, 48, 95)):
                leading = letter > 64
                if letter == 46 or letter == 44:
                    whole, in_zeros = folded, True
                elif letter != 48:
                    in_zeros = False
                folded = (folded ^ np.uint64(letter | 32)) * _MIXER
        folded = whole if in_zeros else folded
        spelling = exact >> (np.uint64(64) - _SPELLING_BITS)
        hashes[name] = folded >> _SPELLING_BITS << _SPELLING_BITS | spelling
    return hashes


@kernel
def _hash_rows(start: Ints, end: Ints, values: Floats) -> Ints:
    hashes, bits = np.empty(len(values), np.uint64), values.view(np.uint64)
    for row in range(len(values)):
        link = (np.uint64(start[row]) * _MIXER ^ np.uint64(end[row])) * _MIXER
        hashes[row] = (link ^ bits[row]) * _MIXER
    return hashes


@kernel
def _sieve(hashes: Ints) -> Ints:
    """The few hashes whose leading bits occur twice. Two passes cost far less than a sort."""
    once, twice = np.zeros((2, 1 << (_SIEVE_BITS - 3)), np.uint8)
    for each in hashes:
        slot = np.int64(each >> np.uint64(64 - _SIEVE_BITS))
        bit = 1 << (slot & 7)
        twice[slot >> 3] |= once[slot >> 3] & bit
        once[slot >> 3] |= bit
    kept, count = np.empty_like(hashes), 0
    for each in hashes:
        slot = np.int64(each >> np.uint64(64 - _SIEVE_BITS))
        kept[count] = each
        count += twice[slot >> 3] >> (slot & 7) & 1
    return kept[:count]
