"""Figures as inline SVG: scales, ticks, axes and marks. Lengths are in pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from neqstack.arrays import Floats
from neqstack.results.report.markup import Markup, tag

# The palette of Okabe and Ito. Vermilion is kept for what is suspect.
BLUE, ORANGE, GREEN, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9"
VERMILION, BLACK, GREY, FAINT = "#d55e00", "#000", "#999", "#e8e8e8"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY)

WIDTH = 860
LEFT, RIGHT, TOP, BOTTOM = 68, 14, 22, 42  # around the plotting area
_LETTER = 8.5  # the width of a capital or digit in a wide font

# Paths from a mark's centre, for a radius r; d is twice that.
_SHAPES = {
    "circle": "m-{r} 0a{r} {r} 0 1 0 {d} 0a{r} {r} 0 1 0-{d} 0",
    "square": "m-{r}-{r}h{d}v{d}h-{d}z",
    "diamond": "m0-{r}l{r} {r}-{r} {r}-{r}-{r}z",
    "wedge": "m-{r}-{r}h{d}l-{r} {d}z",
    "triangle": "m-{r} {r}h{d}l-{r}-{d}z",
    "cross": "m-{r}-{r}l{d} {d}m0-{d}l-{d} {d}",
    "dash": "m-{r} 0h{d}",
}


class Mark(NamedTuple):
    """How the points of one series are drawn."""

    colour: str
    shape: str = "circle"
    radius: float = 3.0
    hollow: bool = False
    turns: tuple[float, float] | None = None  # only this slice of a circle, clockwise from north

    @classmethod
    def of_series(cls, number: int, radius: float = 3.0) -> "Mark":
        """Five colours and four shapes, so that twenty series differ."""
        shape = ("circle", "square", "diamond", "wedge")[number % 4]
        return cls(COLOURS[number % 5], shape, radius * (1.3 if shape == "diamond" else 1))

    def at(self, x: Any, y: Any) -> Markup:
        """All marks as one path, which keeps the file small."""
        shape = _SHAPES[self.shape].format(r=f"{self.radius:.1f}", d=2 * round(self.radius, 1))
        path = _path(
            "M{:.1f} {:.1f}" + (_slice(self.radius, *self.turns) if self.turns else shape), x, y
        )
        if self.hollow or self.shape in ("cross", "dash"):
            return tag("path", d=path, fill="none", stroke=self.colour, stroke_width=1.6)
        return tag("path", d=path, fill=self.colour)


@dataclass(frozen=True)
class Axis:
    """A range of values, and a title that holds their unit."""

    title: str
    low: float
    high: float
    labels: Sequence[tuple[float, str]] | None = None  # in place of round numbers

    @classmethod
    def around(cls, title: str, values: Any) -> "Axis":
        """From zero, or below it, to a little past the values."""
        finite = np.asarray(values)[np.isfinite(values)]
        low, high = finite.min(initial=0), finite.max(initial=0)
        return cls(title, 1.06 * low, 1.06 * high if high > low else 1.0)

    @classmethod
    def of_names(cls, title: str, names: Sequence[str]) -> "Axis":
        """A place for each name, at 0, 1, 2 and so on. As many as have room get their label."""
        step = math.ceil(len(names) / room_for(names))
        labels = list(enumerate(names))[step // 2 : len(names) - step // 2 : step]
        return cls(title, -0.5, len(names) - 0.5, labels)

    def ticks(self, most: float) -> Sequence[tuple[float, str]]:
        """Round values with their text."""
        if self.labels is not None:
            return self.labels
        step = round_up((self.high - self.low) / max(most, 2))
        decimals = max(0, -math.floor(math.log10(step)))
        steps = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(each * step, f"{each * step:z,.{decimals}f}") for each in steps]


class Plot:
    """Two axes, and what is drawn between them. Values that are NaN are left out."""

    def __init__(
        self, x: Axis, y: Axis, width: float = WIDTH, height: float = 260, title: str = ""
    ) -> None:
        self.x, self.y, self.width, self.height, self.title = x, y, width, height, title
        self.right, self.bottom = width - RIGHT, height - BOTTOM
        self.parts: list[Markup] = []

    def pixels(self, x: Any, y: Any) -> tuple[Floats, Floats]:
        """Where values lie in the picture."""
        across = (np.asarray(x, float) - self.x.low) / (self.x.high - self.x.low)
        up = (np.asarray(y, float) - self.y.low) / (self.y.high - self.y.low)
        return LEFT + across * (self.right - LEFT), self.bottom - up * (self.bottom - TOP)

    def marks(self, x: Any, y: Any, mark: Mark) -> None:
        """A mark at each point."""
        self.parts.append(mark.at(*self.pixels(x, y)))

    def segments(self, start: Any, end: Any, colour: str, width: float = 1.0) -> None:
        """Straight lines between two pairs of x and y."""
        path = _path("M{:.1f} {:.1f} {:.1f} {:.1f}", *self.pixels(*start), *self.pixels(*end))
        self.parts.append(tag("path", d=path, stroke=colour, stroke_width=width, fill="none"))

    def curve(self, x: Any, y: Any, colour: str) -> None:
        """A line through the points."""
        points = _path("{:.1f},{:.1f} ", *self.pixels(x, y))
        self.parts.append(
            tag("polyline", points=points, stroke=colour, stroke_width=1.5, fill="none")
        )

    def boxes(self, corner: Any, opposite: Any, colour: str) -> None:
        """Filled rectangles between two pairs of x and y."""
        form = "M{0:.1f} {1:.1f}H{2:.1f}V{3:.1f}H{0:.1f}z"
        path = _path(form, *self.pixels(*corner), *self.pixels(*opposite))
        self.parts.append(tag("path", d=path, fill=colour))

    def svg(self, axes: bool = True) -> Markup:
        """The finished picture."""
        size = {"width": round(self.width), "height": round(self.height)}
        return tag(
            "svg",
            self._axes() if axes else None,
            tag("text", self.title, x=LEFT, y=TOP - 8, font_weight=600) if self.title else None,
            self.parts,
            viewBox="0 0 {width} {height}".format(**size),
            role="img",
            aria_label=f"{self.title} {self.y.title} against {self.x.title}".strip(),
            **size,
        )

    def _axes(self) -> list[Markup]:
        wide, tall = self.right - LEFT, self.bottom - TOP
        grid, texts = "", []
        for value, label in self.x.ticks(wide / (70 if wide > 400 else 40)):
            x = float(self.pixels(value, 0)[0])
            grid += f"M{x:.1f} {TOP}v{tall + 4:.1f}"
            texts.append(tag("text", label, x=x, y=self.bottom + 17, text_anchor="middle"))
        for value, label in self.y.ticks(tall / 32):
            y = float(self.pixels(0, value)[1])
            grid += f"M{LEFT - 4} {y:.1f}h{wide + 4:.1f}"
            # A long number is squeezed, so that it stays clear of the title.
            fit = (
                {"textLength": min(44, 7 * len(label)), "lengthAdjust": "spacingAndGlyphs"}
                if len(label) > 5
                else {}
            )
            texts.append(tag("text", label, x=LEFT - 6, y=y + 4, text_anchor="end", **fit))
        turned = f"translate(11 {TOP + tall / 2:.1f}) rotate(-90)"
        return [
            tag("path", d=grid, stroke=FAINT),
            tag("rect", x=LEFT, y=TOP, width=wide, height=tall, fill="none", stroke=GREY),
            *texts,
            tag("text", self.x.title, x=LEFT + wide / 2, y=self.height - 6, text_anchor="middle"),
            tag("text", self.y.title, transform=turned, text_anchor="middle"),
        ]


def figure(pictures: object, legend: Sequence[tuple[Mark, str]], caption: str) -> Markup:
    """Pictures with their legend and caption."""
    keys = [
        tag("span", tag("svg", mark.at(8, 8), width=16, height=16), text) for mark, text in legend
    ]
    return tag("figure", pictures, tag("div", keys, class_="legend"), tag("figcaption", caption))


def panels(plots: Sequence[Plot]) -> Markup:
    """Plots of a third of the width stay three abreast, on paper too."""
    return tag("div", [each.svg() for each in plots], class_="panels" if len(plots) > 2 else None)


def room_for(names: Sequence[str]) -> int:
    """How many such labels fit along the bottom of a plot."""
    return int((WIDTH - LEFT - RIGHT) / (_LETTER * (max(map(len, names)) + 1)))


def round_up(value: float) -> float:
    """The next of 1, 2 and 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(each * power for each in (1, 2, 5, 10, 20) if each * power >= value)


def sample(count: int, most: int) -> Any:
    """One row from each of `most` stretches. The golden ratio follows no pattern of the data."""
    if count <= most:
        return np.arange(count)
    starts = np.arange(most + 1) * count // most
    return starts[:-1] + (np.arange(most) * 0.6180339887 % 1 * np.diff(starts)).astype(np.int64)


def _slice(radius: float, start: float, end: float) -> str:
    """The path of at most half a circle, from its centre."""
    (x0, y0), (x1, y1) = (
        (radius * math.sin(math.tau * each), -radius * math.cos(math.tau * each))
        for each in (start, end)
    )
    return f"l{x0:.1f} {y0:.1f}a{radius:.1f} {radius:.1f} 0 0 1 {x1 - x0:.1f} {y1 - y0:.1f}z"


def _path(form: str, *columns: Any) -> str:
    rows = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, columns)))
    return "".join(map(form.format, *rows[np.isfinite(rows).all(axis=1)].T.tolist()))
