"""report.html, read back as a browser or a person would."""

import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import neqstack
from neqstack.campaigns.simulation import write_sessions
from neqstack.jobs.simulate import write_simulation
from neqstack.network.schedule import Schedule
from neqstack.results.report.figure import Axis, Plot, sample
from neqstack.results.report.schedules import schedule_picture, subnetwork_map
from neqstack.results.report.schematic import schematic

NAMES = ["<script>", "=1+1", '"><img src=x>', "</svg>&amp;"]


class Page(HTMLParser):
    """A report's elements, text and table rows."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.texts, self.rows = [], [], []
        self.feed(html if isinstance(html, str) else (html / "report.html").read_text("utf-8"))
        self.text = " ".join(text for _, text in self.texts)

    def handle_starttag(self, name, attributes):
        self.elements.append((name, dict(attributes)))
        if name == "tr":
            self.rows.append([])

    def handle_data(self, text):
        within = self.elements[-1][0] if self.elements else None
        self.texts.append((within, text))
        if within == "td":
            self.rows[-1].append(text)

    def assert_inert(self):
        assert not {name for name, _ in self.elements} & {"script", "img", "link", "iframe", "a"}
        for _, attributes in self.elements:
            assert not attributes.keys() & {"src", "href"}
            assert not re.search(r"\b(nan|inf)\b", " ".join(map(str, attributes.values())))
        assert not re.search(r"\b(nan|None)\b|url\(", self.text)


def levelled(error=0.0):
    """All six lines between four points. Each has redundancy 1/2, so w = -error / 1 mm / √2."""
    start, end = np.triu_indices(4, 1)
    return {
        "from": [NAMES[at] for at in start],
        "to": [NAMES[at] for at in end],
        "dh_m": (end - start) + error * (np.arange(6) == 2),
        "sigma_mm": np.ones(6),
    }


def test_the_verdict_comes_first_and_the_blunder_has_its_line(run):
    rows = "A,B,1,1\nA,C,2,1\nA,D,3.02,1\nB,C,1,1\nB,D,2,1\nC,D,1,1\n"
    Path("lines.csv").write_text("from,to,dh_m,sigma_mm\n" + rows)
    run("adjust", "lines.csv", "--out", "out")
    page = Page(Path("out"))
    assert page.text.index("global test failed") < page.text.index("free: minimum norm")
    assert "variance factor 66.667" in page.text  # (20² / 2) / 3
    worst = next(row for row in page.rows if row[:1] == ["lines.csv"])
    assert " ".join(worst[:9]) == "lines.csv 4 dh A D -10.00 mm 1.00 mm -14.14 0.50"
    assert "schematic" in page.text and "lat_deg" in page.text

    run("adjust", "lines.csv", "--out", "out", "--no-report")
    assert not Path("out/report.html").exists()


def test_names_stay_text(tmp_path):
    places = {"point": NAMES, "lat_deg": [50, 50, 51, 51], "lon_deg": [179.5, -179.5] * 2}
    neqstack.adjust(levelled(0.02), places, reject=3.3, out=tmp_path)
    page = Page(tmp_path)
    page.assert_inert()
    for name in NAMES:
        assert ("text", name) in page.texts and ("td", name) in page.texts
    assert ("text", "180.0") in page.texts and "Rejections" in page.text


def test_a_network_without_redundancy(tmp_path):
    neqstack.adjust({"from": ["A"], "to": ["B"], "dh_m": [1.0], "sigma_mm": [1.0]}, out=tmp_path)
    Page(tmp_path).assert_inert()
    assert "No global test is possible" in Page(tmp_path).text


def test_a_large_network_is_sampled(tmp_path):
    write_simulation("levelling", 80_000, 1, tmp_path)
    inputs = tmp_path / "levelling.csv", tmp_path / "truth.csv"
    solution = neqstack.adjust(inputs, control=tmp_path / "control.csv", blocks=4, out=tmp_path)
    page = Page(tmp_path)
    page.assert_inert()
    assert (tmp_path / "report.html").stat().st_size < 600_000
    assert all(word in page.text for word in ("of 80,000 points", "Block 4", "Junction", "Control"))
    worst = next(row for row in page.rows if row[:1] == ["levelling.csv"])
    assert abs(float(worst[7])) == round(np.nanmax(np.abs(solution.residuals["w"].to_numpy())), 2)


def test_a_campaign_and_a_comparison(tmp_path):
    write_sessions(out=tmp_path, scheme="vacod", days=2, interval=1800, format="hdf5")
    campaign, out = tmp_path / "campaign.toml", tmp_path / "results"
    summary = neqstack.run(campaign)
    (week,) = (out / "weeks").iterdir()
    assert {each.parent for each in out.rglob("report.html")} == {out, week}
    for page in (Page(out), Page(week)):
        page.assert_inert()
        assert f"up {1e3 * summary['repeatability']['rms_up_m']:.2f} mm" in page.text
        assert ("text", summary["days"][1]["name"]) in page.texts

    found = neqstack.compare(week, out / "days" / summary["days"][0]["name"], tmp_path / "apart")
    up = found.tables["differences"]["up_m"].to_numpy()
    Page(tmp_path / "apart").assert_inert()
    assert f"up {1e3 * np.sqrt(np.mean(up**2)):.2f} mm" in Page(tmp_path / "apart").text

    text = campaign.read_text().replace("[options]\n", "[options]\nreport = false\n")
    campaign.write_text(text if "[options]" in text else text + "\n[options]\nreport = false\n")
    neqstack.run(campaign)
    assert not list(out.rglob("report.html"))


def test_bias_shows_that_doubled_stations_look_too_good(tmp_path):
    neqstack.bias(out=tmp_path, days=1, interval=1800, runs=2)
    page = Page(tmp_path)
    page.assert_inert()
    assert f"{0.5**0.5:.2f} under CODOD" in page.text and "Connecting station" in page.text
    assert "report.html" in json.loads((tmp_path / "summary.json").read_bytes())["files"]


def test_a_subnetwork_has_one_colour_in_the_schedule_and_the_map():
    """A is in 1 and 2, B in 1 and 3, C in 1 alone, D in 2, and E connects all three."""
    point, subnet = np.array([0, 0, 1, 1, 2, 3, 4, 4, 4]), np.array([1, 2, 1, 3, 1, 2, 1, 2, 3])
    names, day = pa.array(list("ABCDE")), np.ones(9, int)
    schedule = Schedule(
        names=names, day=day, subnet=subnet, point=point, reference=day == 0, connecting=point == 4
    )
    places = np.c_[np.arange(5.0), np.full(5, 50.0)]

    def fills(figure):
        """The number of marks of each colour, and the legend's colour for each text."""
        picture, legend = figure.split('class="legend"')
        paths = [each for name, each in Page(picture).elements if name == "path"]
        keys = re.findall(r'fill="(#\w+)"></path></svg>([^<]+)', legend)
        return {each.get("fill"): each["d"].count("M") for each in paths}, {b: a for a, b in keys}

    marks, legend = fills(subnetwork_map(schedule, places))
    assert legend == fills(schedule_picture(schedule))[1]
    assert [marks[colour] for colour in legend.values()] == [3, 2, 1, 1]


@pytest.mark.parametrize("letters", [4, 10, 16])
def test_names_along_an_axis_keep_apart_and_within_the_picture(letters):
    for count in range(2, 60):
        plot = Plot(Axis.of_names("", ["0" * letters] * count), Axis("", 0, 1))
        x = plot.pixels([at for at, _ in plot.x.labels], 0)[0]
        width = 7.7 * letters  # digits of DejaVu Sans at 12 px
        assert (np.diff(x) > width).all() and x[-1] + width / 2 < plot.width


def test_ellipses_point_where_the_error_lies(tmp_path):
    """Two distances that cross at a narrow angle fix P along them, to the north-east."""
    (tmp_path / "net.gkf").write_text(
        '<gama-local><network axes-xy="ne"><points-observations>'
        '<point id="A" x="10" y="0" fix="xy"/><point id="B" x="0" y="10" fix="xy"/>'
        '<point id="P" x="100" y="100" adj="xy"/><obs from="P">'
        '<distance to="A" val="134.536" stdev="1"/><distance to="B" val="134.536" stdev="1"/>'
        "</obs></points-observations></network></gama-local>"
    )
    neqstack.adjust(tmp_path / "net.gkf", out=tmp_path)
    (ellipse,) = [each for name, each in Page(tmp_path).elements if name == "ellipse"]
    assert float(ellipse["ry"]) > 5 * float(ellipse["rx"])
    assert ellipse["transform"].endswith("rotate(135.0)")  # clockwise from north


@pytest.mark.parametrize("side", [4, 20])
def test_the_schematic_of_a_grid_is_a_grid(side):
    number = np.arange(side**2).reshape(side, side)
    links = np.vstack([np.c_[each[:-1].ravel(), each[1:].ravel()] for each in (number, number.T)])
    drawn = schematic(side**2, links) @ [1, 1j]
    true = number.ravel() % side + 1j * (number.ravel() // side)
    distances = [np.abs(each[:, None] - each).ravel() for each in (drawn, true)]
    assert np.corrcoef(distances)[0, 1] > 0.97


def test_the_schematic_of_a_long_loop_is_a_ring():
    places = schematic(1000, np.c_[np.arange(1000), np.roll(np.arange(1000), 1)])
    radii = np.hypot(*(places - places.mean(axis=0)).T)
    assert radii.min() > 0.9 * radii.max()


def test_ticks_are_round_and_samples_distinct():
    assert [text for _, text in Axis("", -0.13, 0.31).ticks(5)] == [
        *("-0.1", "0.0", "0.1", "0.2", "0.3")
    ]
    assert len(np.unique(sample(3100, 3000))) == 3000


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_in_a_browser(tmp_path):
    neqstack.adjust(levelled(0.02), out=tmp_path)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update --dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    profile, address = tmp_path / "profile", (tmp_path / "report.html").as_uri()
    command = [shutil.which("chromium"), *flags.split(), f"--user-data-dir={profile}", address]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120, encoding="utf-8")
    page = Page(shown.stdout)
    page.assert_inert()
    assert "The global test failed" in page.text
    assert all(("text", name) in page.texts for name in NAMES)
