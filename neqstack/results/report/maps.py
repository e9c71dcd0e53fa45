"""Maps of a network: its parts, its control and its suspects, and how well its points are known."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.results.report import figure as fig
from neqstack.results.report.figure import Axis, Mark, Plot, figure, round_up
from neqstack.results.report.markup import Markup, tag
from neqstack.results.report.tables import heading, number, quantity

_DEGREE = 111_195.0  # m along a meridian of the mean sphere
_TALLEST, _LOWEST = 480, 220  # px
_MOST_NAMED, _MOST_SERIES = 60, 20
_SYMBOL = 22  # px, of a typical large ellipse or arrow
_SHADES = (
    "#c9a400",
    "#46a34f",
    "#1d7a82",
    "#3b4287",
    "#35003f",
)  # ever darker; none fades on paper


@dataclass(frozen=True, eq=False)
class Sketch:
    """The k points that a map shows."""

    names: Sequence[str]
    places: Floats  # (k, 2) longitude and latitude in degrees, or east and north in m; or NaN
    frame: Literal["geographic", "local", "schematic"]
    total: int  # points in the whole network
    control: Mask
    group: Ints  # (k,) index into `groups`, or -1 for a point that several share
    groups: Sequence[str] = ("Point",)
    shared: str = "Junction"
    links: Ints = field(default_factory=lambda: np.zeros((0, 2), int))  # the observed pairs
    suspects: Ints = field(default_factory=lambda: np.zeros((0, 2), int))  # a point twice, if alone


def network_map(sketch: Sketch, remark: str = "") -> Markup:
    """Groups, control and suspect observations."""
    sheet, group = _Sheet(sketch), sketch.group
    legend = []
    for series in range(min(len(sketch.groups), _MOST_SERIES)):
        own = (group >= 0) & (group % _MOST_SERIES == series)
        legend += sheet.show(own, Mark.of_series(series, sheet.radius), sketch.groups[series])
    if len(sketch.groups) > _MOST_SERIES:
        legend, remark = [], f"{remark} The {len(sketch.groups):,} parts share 20 marks."
    legend += sheet.show(group < 0, Mark(fig.BLACK, radius=max(sheet.radius, 2.6)), sketch.shared)
    legend += sheet.show_control()
    if len(sketch.suspects):
        start, end = (sheet.places[each].T for each in sketch.suspects.T)
        cross = Mark(fig.VERMILION, "cross", 6.5 if len(sketch.suspects) < 50 else 5)
        sheet.plot.segments(start, end, fig.VERMILION, 2.5)
        x, y = (start + end) / 2
        sheet.plot.marks(x, y, cross)
        legend.append((cross, "Suspect observation"))
    return sheet.finished(legend, remark)


def membership_map(sketch: Sketch, member: Mask) -> Markup:
    """Subnetworks in the schedule's colours. `member` is (k, groups), since they may overlap."""
    sheet, count = _Sheet(sketch), len(sketch.groups)
    member = member & (sketch.group >= 0)[:, None]
    several = member.sum(axis=1) > 1
    radius, legend = sheet.radius * (1.75 if several.any() else 1), []
    sheet.show(several, Mark(fig.FAINT, radius=radius), "")
    for at, name in enumerate(sketch.groups):
        mark = Mark.of_series(at, radius)
        if several.any():  # each group has its own slice, which tells them apart in grey too
            mark = Mark(mark.colour, radius=radius, turns=(at / count, (at + 1) / count))
        if sheet.show(member[:, at], mark, name) and count <= _MOST_SERIES:
            legend.append((mark._replace(radius=7 if mark.turns else 4), name))
    remark = "Each station has a slice for each subnetwork that it is in." if several.any() else ""
    legend += sheet.show(sketch.group < 0, Mark(fig.BLACK, "square", radius + 0.5), sketch.shared)
    return sheet.finished(legend + sheet.show_control(radius / sheet.radius), remark)


def sigma_map(sketch: Sketch, sigmas: Floats, column: str) -> Markup | None:
    """Five classes of sigma, which grow darker and larger."""
    sheet, sigmas = _Sheet(sketch, heading(column)), sigmas * quantity(column)[2]
    free = sigmas[sigmas > 0]
    if not len(free):
        return None
    ranked = np.sort(free)
    bounds = np.linspace(ranked[len(free) // 50], ranked[-1 - len(free) // 50], len(_SHADES) + 1)
    rank = np.searchsorted(bounds[1:-1], sigmas)
    legend = []
    for at, shade in enumerate(_SHADES):
        if (own := (rank == at) & (sigmas > 0)).any():
            span = dict.fromkeys([number(sigmas[own].min()), number(sigmas[own].max())])
            mark = Mark(shade, radius=max(sheet.radius, 2) * (0.9 + 0.15 * at))
            legend += sheet.show(own, mark, f"{' to '.join(span)} {quantity(column)[1]}")
    return sheet.finished(legend + sheet.show_control(), "")


def ellipse_map(sketch: Sketch, major: Floats, minor: Floats, azimuth: Floats) -> Markup | None:
    """Standard error ellipses, from axes in m and azimuths in degrees."""
    sheet = _Sheet(sketch, "Error ellipses")
    drawn = (major > 0) & np.isfinite(sheet.places).all(axis=1)
    if not drawn.any():
        return None
    zoom = sheet.magnify(major[drawn], "Semi-axis", crowd=30)
    rows = np.column_stack([*sheet.plot.pixels(*sheet.places.T), minor, major, azimuth])[drawn]
    ellipses = [
        tag("ellipse", rx=zoom * b, ry=zoom * a, transform=f"translate({x} {y}) rotate({turn})")
        for (x, y, _, _, turn), (b, a) in zip(rows.round(1), rows[:, 2:4], strict=True)
    ]
    sheet.plot.parts.append(tag("g", ellipses, fill=fig.BLUE, fill_opacity=0.15, stroke=fig.BLUE))
    sheet.show(np.ones_like(drawn), Mark(fig.BLACK, radius=1.2), "")
    legend = [(Mark(fig.BLUE, radius=6, hollow=True), "Standard error ellipse (1σ), magnified")]
    return sheet.finished(legend + sheet.show_control(), "")


def shift_map(sketch: Sketch, east: Floats, north: Floats, up: Floats) -> Markup | None:
    """Differences in m, as a line from each point and a vertical bar."""
    sheet, size = _Sheet(sketch), np.maximum(np.hypot(east, north), np.abs(up))
    if not (size > 1e-7).any():
        return None
    zoom = sheet.magnify(size[size > 1e-7], "Difference", crowd=100) * sheet.per_pixel
    start = sheet.places.T
    sheet.plot.segments(start, start + zoom[:, None] * [0 * up, up], fig.ORANGE, 3)
    sheet.plot.segments(start, start + zoom[:, None] * [east, north], fig.BLUE, 1.4)
    sheet.show(size >= 0, Mark(fig.BLACK, radius=1.6), "")
    legend = [(Mark(fig.BLUE, "dash", 7), "Horizontal"), (Mark(fig.ORANGE, "dash", 7), "Up")]
    return sheet.finished(legend, "Each line starts at its point.")


class _Sheet:
    """A plot with north up, and the same scale on both axes at its middle latitude."""

    def __init__(self, sketch: Sketch, title: str = "") -> None:
        self.sketch, self.places = sketch, sketch.places.copy()
        self.placed = np.isfinite(self.places).all(axis=1)
        metres, titles = np.ones(2), ("East (m)", "North (m)")
        if sketch.frame == "geographic":
            self.places[:, 0] = _unwrapped(self.places[:, 0])
        low, high = self.places[self.placed].min(axis=0), self.places[self.placed].max(axis=0)
        centre = (low + high) / 2
        if sketch.frame == "geographic":
            metres = _DEGREE * np.array([max(np.cos(np.radians(centre[1])), 0.05), 1])
            titles = "Longitude (°)", "Latitude (°)"
        extent, wide = np.maximum((high - low) * metres, 1.0), fig.WIDTH - fig.LEFT - fig.RIGHT
        self.metres_per_pixel = max(extent[0] / (wide - 90), extent[1] / (_TALLEST - 80))
        tall = max(extent[1] / self.metres_per_pixel + 80, _LOWEST)
        self.per_pixel = self.metres_per_pixel / metres
        half = np.array([wide, tall]) / 2 * self.per_pixel
        centre[1] -= 8 * self.per_pixel[1]  # room for the scales
        x, y = map(Axis, titles, centre - half, centre + half)
        self.plot = Plot(x, y, height=tall + fig.TOP + fig.BOTTOM, title=title)
        self.radius = float(np.clip(70 / np.sqrt(self.placed.sum()), 1.5, 4))
        start, end = (self.places[each].T for each in sketch.links.T)
        self.plot.segments(start, end, "#666" if sketch.frame == "schematic" else "#aaa")

    def show(self, chosen: Mask, mark: Mark, label: str) -> list[tuple[Mark, str]]:
        """Mark some points, and give their entry for the legend if there are any."""
        if not (chosen & self.placed).any():
            return []
        x, y = self.places[chosen].T
        self.plot.marks(x, y, mark)
        return [(mark._replace(radius=min(max(mark.radius, 3), 6.5)), label)]

    def show_control(self, zoom: float = 1.0) -> list[tuple[Mark, str]]:
        control = self.sketch.control
        radius = zoom * (6.5 if control.sum() < 50 else 3.5)
        return self.show(control, Mark(fig.BLACK, "triangle", radius, hollow=True), "Control")

    def magnify(self, sizes: Floats, what: str, crowd: int) -> float:
        """Draw a scale for these small lengths, and give their pixels to the metre.

        Symbols shrink once there are more than `crowd` of them.
        """
        ranked = np.sort(sizes)
        typical = max(ranked[int(0.9 * len(sizes))], ranked[-1] / 3)
        zoom = float(_SYMBOL * min(1.2, np.sqrt(crowd / len(sizes)) + 0.2) / typical)
        length = round_up(20 / zoom)
        self._bar(self.plot.right - 190, length * zoom, f"{what} {1e3 * length:,g} mm", fig.BLUE)
        return zoom

    def finished(self, legend: Sequence[tuple[Mark, str]], remark: str) -> Markup:
        sketch, shown = self.sketch, int(self.placed.sum())
        if shown <= _MOST_NAMED:
            self._name_points()
        if sketch.frame == "schematic":
            remark += " This is a schematic: its distances and directions mean nothing."
        else:
            length = round_up(60 * self.metres_per_pixel)
            text = f"{length / 1e3:,g} km" if length >= 1e3 else f"{length:g} m"
            self._bar(fig.LEFT + 12, length / self.metres_per_pixel, text, fig.BLACK)
            if sketch.frame == "geographic" and self.plot.y.high - self.plot.y.low > 5:
                remark += " The scale holds along meridians, and along the middle parallel."
        if shown < sketch.total:
            remark += f" The map shows {shown:,} of {sketch.total:,} points."
        picture = tag("div", self.plot.svg(axes=sketch.frame != "schematic"), class_="map")
        return figure(picture, legend, remark.strip())

    def _name_points(self) -> None:
        """Each name that finds room beside its point."""
        taken: list[tuple[float, float, float]] = []
        for at in np.flatnonzero(self.placed).tolist():
            x, y = map(float, self.plot.pixels(*self.places[at]))
            name = self.sketch.names[at]
            name = name if len(name) <= 16 else f"{name[:15]}…"
            width = 7.6 * len(name)
            x = x + 7 if x + 7 + width < self.plot.right else x - 7 - width
            if not any(abs(y - top) < 12 and a < x + width and x < b for a, b, top in taken):
                taken.append((x, x + width, y))
                self.plot.parts.append(tag("text", name, x=x, y=y - 5, class_="label"))

    def _bar(self, x: float, length: float, text: str, colour: str) -> None:
        y = self.plot.bottom - 10
        self.plot.parts += [
            tag("path", d=f"M{x} {y - 5:.1f}v5h{length:.1f}v-5", stroke=colour, fill="none"),
            tag("text", text, x=x + length + 6, y=y + 1, class_="label"),
        ]


def _unwrapped(longitudes: Floats) -> Floats:
    """From -180°, unless the network lies across that meridian."""
    western, eastern = (longitudes + 180) % 360 - 180, longitudes % 360
    spans = [np.nanmax(each) - np.nanmin(each) for each in (western, eastern)]
    return eastern if spans[1] < spans[0] - 90 else western
