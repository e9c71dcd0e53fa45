"""From a column's unit to its factor: by its header, or row by row."""

import re

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Mask
from neqstack.errors import listing
from neqstack.formats.tables import units
from neqstack.formats.tables.grid import Account, quoted
from neqstack.formats.tables.headers import Field, Heading, squeeze, words

UNIT = Field("unit", "units uom linear_unit linear_units")
# m between the two feet: above the first the user is told, and above the second asked.
NOTICEABLE, DECISIVE = 5e-5, 5e-4
_MOST_SPELLINGS = 100
# In a title. After a number, as in 1 mm/km or 10 ft rod, a unit is not that of a column.
_OTHER_UNIT = re.compile(
    r"(?<!\d )\b(feet|foot|(?:us|i|s)?ft|ftus|[mc]m|(?:milli|centi)met(?:re|er)s)\b(?! (per|km|sq))"
)
_SPREAD = re.compile(r"sigma|std|sd\b|dev|uncert|accura|precis|err")
_CONFIDENCE = re.compile(r"\b(9\d( \d+)? percent|(2|3|1 96) ?sigma)")


def confidence(header: str) -> str:
    """What is wrong with a column of sigmas at a level of confidence, or nothing."""
    text = " ".join(words(header))
    if not (_CONFIDENCE.search(text) and _SPREAD.search(text)):
        return ""
    return (
        f"the column {quoted(header)} states a level of confidence, but sigmas are standard "
        "deviations. Divide its values, by 1.96 for 95% in one dimension, and take the level out "
        "of the header."
    )


def by_row(cells: pa.StringArray) -> tuple[Floats, Mask]:
    """Metres to each row's unit, or NaN, and the rows that do not say which foot."""
    encoded = cells.fill_null("").dictionary_encode()
    spelt = [squeeze(each) for each in encoded.dictionary[:_MOST_SPELLINGS].to_pylist()] + [""]
    index = np.minimum(encoded.indices.to_numpy(), len(spelt) - 1)
    factors = np.array([units.METRES.get(each, np.nan) for each in spelt])
    return factors[index], np.array([each in units.PLAIN_FEET for each in spelt])[index]


def between_feet(metres: Floats) -> float:
    """The most by which these lengths depend on the kind of foot."""
    return float(np.nanmax(np.abs(metres), initial=0.0)) * (units.SURVEY_FOOT / units.FOOT - 1)


def doubt_metres(account: Account, headers: list[str]) -> None:
    """A header without a unit is read in m. Say so where the table itself suggests otherwise."""
    if not account.unitless:
        return
    in_title = (_OTHER_UNIT.search(" ".join(words(title))) for title in account.titles)
    causes = [f"the text above the header says {found[1]!r}" for found in in_title if found]
    causes += [
        f"the column {quoted(header)} is not metric"
        for header in headers
        if units.IMPERIAL.intersection(words(header)[1:]) - {"prime"}  # which may be minutes
    ]
    causes += ["other columns are in feet"] * account.in_feet
    if causes:
        names = [quoted(header) for header in dict.fromkeys(account.unitless)]
        account.notice(
            None,
            f"for want of a unit, metres are taken for {listing(names)}, "
            f"though {causes[0]}. Put the unit that the values have in each header.",
        )
        account.unitless.clear()  # once is enough


def doubt_siblings(account: Account, headings: dict[str, Heading]) -> None:
    """A unit that is written once, as over dx, dy and dz, may be meant for the others too."""
    for family in (units.METRES, units.SQUARE_METRES):
        own = {name: each.unit for name, each in headings.items() if each.field.units is family}
        bare = [quoted(name) for name, unit in own.items() if not unit]
        small = [name for name, unit in own.items() if family.get(unit, 1.0) <= 0.1]
        if bare and small and own[small[0]] not in units.IMPERIAL:
            account.notice(
                None,
                f"for want of a unit, {next(iter(family))} is taken for {listing(bare)}, though "
                f"{quoted(small[0])} is in {own[small[0]]}. Put its unit in each header.",
            )


def unit_wanted(header: str, field: Field, unit: str | None) -> str:
    """The complaint about a header. It advises no name that would change what the values mean."""
    if complaint := confidence(header):
        return complaint
    spellings = {factor: word for word, factor in reversed(field.units.items())}
    known = ", ".join(word for word in field.units if word in spellings.values())
    if unit is not None:
        return (
            f"the column {quoted(header)} has the unknown unit {unit!r}. It may be in {known}. "
            "Convert its values to one of these, or correct the spelling."
        )
    return (
        f"the column {quoted(header)} has no unit. It may be in {known}. Put the unit that its "
        f"values have in the header, as in {field.usual}, or give "
        f'--columns "{header}={field.meaning}_UNIT".'
    )
