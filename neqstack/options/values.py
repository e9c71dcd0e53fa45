"""Lists, limits, sizes and epochs, as users type them."""

import re
from datetime import UTC, datetime
from typing import Any

from neqstack.errors import InputError


class Repeated(tuple[str, ...]):
    """The values of a flag that was given several times. Each may be a list, or name a file."""


def words(value: Any) -> list[str]:
    """A list, or text such as A,B,C, as a list."""
    items = value if isinstance(value, list | tuple) else [] if value is None else [value]
    return [word.strip() for item in items for word in str(item).split(",") if word.strip()]


def limits_in_metres(value: Any, components: int, flag: str) -> list[float]:
    """One limit in mm for all components; or horizontal and vertical; or east, north and up."""
    try:
        limits = [float(word) / 1e3 for word in words(value)]
    except ValueError:
        limits = []
    if len(limits) not in ((1, 2, 3) if components == 3 else (1,)) or not all(
        x > 0 for x in limits
    ):
        forms = "MM, HORIZONTAL,UP or EAST,NORTH,UP" if components == 3 else "one number"
        raise InputError(f"{flag} takes {forms}, in mm and above zero, not {value!r}.")
    return [limits[0]] * (components - len(limits)) + limits


def parse_size(value: Any) -> int | None:
    """The bytes in 6GB, 500 MB or 4GiB. A bare number could be meant in any unit."""
    if value is None:
        return None
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?) *([MGT])(I?)B?", str(value).strip().upper())
    if not (match and float(match[1]) >= 0.001):
        raise InputError(f"--memory-limit takes a size such as 6GB or 500MB, not {value!r}.")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** (2 + "MGT".index(match[2])))


def parse_epoch(value: Any) -> Any:
    """A date as 2024-01-31 or 2024-01-31T12:00, as 2024.08, or as SINEX's 24:031:43200."""
    import numpy as np

    from neqstack.geodesy.epochs import from_years

    text = str(value).strip()
    if re.fullmatch(r"(19|20)\d\d(\.\d*)?", text):
        return from_years(np.array([float(text)]))[0]
    if match := re.fullmatch(r"(\d\d|\d{4}):([0-3]\d\d)(?::(\d{5}))?", text):
        year, day, second = (int(part or 0) for part in match.groups())
        year += 0 if year > 99 else 2000 if year <= 50 else 1900
        if 1 <= day <= 366:
            return np.datetime64(str(year), "s") + np.timedelta64(86400 * (day - 1) + second, "s")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{text!r} is not an epoch. Write 2024-01-31, 2024.08 or 24:031:43200."
        ) from None
    return np.datetime64(
        moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment, "s"
    )
