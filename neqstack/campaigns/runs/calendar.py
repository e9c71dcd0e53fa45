"""The days of a campaign, their weeks, and the names of their files."""

import glob
import re
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from string import Formatter

from neqstack.campaigns.runs.settings import Settings
from neqstack.errors import InputError
from neqstack.options.run import MOST_DAYS

GPS_START = date(1980, 1, 6)
_USUAL_FORMATS = {"yy": "02", "doy": "03", "week": "04"}


def weeks_of(settings: Settings, scheduled_days: int) -> dict[str, list[date]]:
    """The days that are stacked together, under their GPS week or else their first date."""
    start, end = settings.date("start"), settings.date("end")
    week, days = settings.whole("gps_week", 0, 9999), settings.whole("days", 1, MOST_DAYS)
    period = settings.whole("period", 1, MOST_DAYS) or 7
    if week is not None and start:
        raise settings.error("gps_week", "gps_week and start both say when to begin. Keep one.")
    if days and end:
        raise settings.error("end", "days and end both say when to stop. Keep one.")
    if week is not None:
        start = GPS_START + timedelta(weeks=week)
    if start is None:
        raise settings.error("start", "no date is given. Add start = 2024-01-14, or a gps_week.")
    days = (end - start).days + 1 if end else days or (scheduled_days if week is None else 7)
    if not 1 <= days <= MOST_DAYS:
        raise settings.error("end", f"end must lie within the {MOST_DAYS:,} days from {start} on.")
    dates = [start + timedelta(day) for day in range(days)]
    groups = [dates[first : first + period] for first in range(0, days, period)]
    if week is not None and period == 7:
        return {f"{week + number:04}": group for number, group in enumerate(groups)}
    return {str(group[0]): group for group in groups}


@dataclass(frozen=True)
class Pattern:
    """Where the session files are, such as sessions/{date}-{subnet}.snx."""

    text: str
    folder: Path
    start: date

    def name(self, day: date, subnet: int) -> str:
        """The pattern for one session. Only its wildcards remain."""
        week, dow = divmod((day - GPS_START).days, 7)
        values = {
            "date": day,
            "subnet": subnet,
            "day": (day - self.start).days + 1,
            "year": day.year,
            "yy": day.year % 100,
            "doy": day.timetuple().tm_yday,
            "week": week,
            "dow": dow,
        }
        name = ""
        try:
            for literal, field, spec, conversion in Formatter().parse(self.text):
                name += literal
                if field is None:
                    continue
                if field not in values or conversion:
                    known = ", ".join(f"{{{each}}}" for each in values)
                    raise ValueError(f"there is no field {{{field}}}, only {known}")
                if re.search(r"\d{3}", spec or ""):
                    raise ValueError(f"{{{field}:{spec}}} is too wide")
                name += format(values[field], spec or _USUAL_FORMATS.get(field, ""))
        except ValueError as error:
            raise InputError(f"sessions is not a valid pattern: {error}.") from None
        return name

    def files(self, day: date, subnet: int) -> tuple[Path, ...]:
        """The files that match. Only * is a wildcard: brackets in a name are just brackets."""
        wanted = "*".join(map(glob.escape, self.name(day, subnet).split("*")))
        found = glob.glob(wanted, root_dir=self.folder)  # noqa: PTH207  it may be absolute
        return tuple(self.folder / name for name in sorted(found))
