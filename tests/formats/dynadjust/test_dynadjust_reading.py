"""Small files written here, with values that can be checked by hand."""

import contextlib
import json
import random

import numpy as np
import pytest
from pyproj import Transformer

import neqstack
from neqstack.errors import InputError
from neqstack.geodesy.ellipsoid import local_axes, to_geocentric, to_geodetic
from neqstack.jobs.info import describe
from neqstack.network.measurements import Kind
from neqstack.options.jobs import ReadOptions

# The widths of a name, a coordinate, the parts of an angle, the scalars, and a body's numbers.
WIDTHS = {
    "3.01": (20, 20, (4, 2, 8), (10, 10, 10, 10), (20, 20, 20, 20)),
    "3.00": (20, 14, (4, 2, 8), (7, 7, 7, 7), (14, 14, 14, 14)),
    "1.00": (10, 14, (4, 4, 6), (14, 11, 11, 11), (14, 11, 11, 11)),
}
A, B = to_geocentric([-36.5, -36.51], [145.25, 145.26], [110.0, 120.0])


def right(values, widths):
    return "".join(f"{value:>{width}}" for value, width in zip(values, widths, strict=False))


class Writer:
    def __init__(self, version="3.01"):
        self.version = version
        self.name, self.coordinate, self.angles, self.scalars, self.numbers = WIDTHS[version]

    def file(self, kind, *lines, frame="GDA2020"):
        return "\n".join([f"!#=DNA {self.version} {kind}{'01.01.2020':>14}{frame:>14}", *lines, ""])

    def station(self, name, constraint, kind, *coordinates, zone=""):
        numbers = right(coordinates, [self.coordinate] * 3)
        return f"{name:<{self.name}}{constraint} {kind}{numbers}{zone:>3}"

    def head(self, letter, *names):
        return f"{letter:<2}" + "".join(f"{x:<{self.name}}" for x in (*names, "", "")[:3])

    def plain(self, letter, names, value, *rest):
        return f"{self.head(letter, *names)}{value:>14}{'':14}{right(rest, (9, 7, 7))}"

    def angle(self, letter, names, parts, *rest):
        return (
            f"{self.head(letter, *names)}{'':14}{right((*parts, *rest), (*self.angles, 9, 7, 7))}"
        )

    def gnss(self, letter, names, scalars, *bodies):
        lines = (self.head("", "") + right(body, self.numbers) for body in bodies)
        return "\n".join([self.head(letter, *names) + right(scalars, self.scalars), *lines])

    def baseline(self, start="A", end="B", scalars=(), vector=B - A):
        x, y, z = (f"{each:.6f}" for each in vector)
        return self.gnss("G", (start, end), scalars, (x, 1e-4), (y, 0, 1e-4), (z, 0, 0, 1e-4))

    def stations(self, second="FFF", extra=()):
        first = self.station("A", "CCC", "LLH", "-36.3", "145.15", 100)
        other = self.station("B", second, "LLh", "-36.3036", "145.1536", 120)
        return self.file("STN", first, other, *extra)

    def every_form(self):
        own = (1, 4e-6), (2, 1e-6, 5e-6), (3, -1e-6, 2e-6, 6e-6)
        between = ("", 1e-7, 2e-7, 3e-7), ("", 4e-7, 5e-7, 6e-7), ("", 7e-7, 8e-7, 9e-7)
        return self.file(
            "MSR",
            "* a comment",
            self.gnss("X", ("A", "B", 2), (2,), *own, *between),
            self.gnss("X", ("A", "C 1"), (), *own),
            self.angle("A", ("A", "B", "C 1"), (90, "00", 0), 3.24),
            self.angle("Z", ("A", "B"), ("-0", 54, 0), 3.24, 1.5, 1.6),
            self.plain("S*", ("A", "B"), 99, 0.1),
            self.plain("P", ("A",), "-36.27", 3.24),
            self.angle("D", ("B", "A", 2), (0, 0, 0), 3.24),
            self.angle("D*", ("", "", "gone"), (1, 0, 0), 3.24),
            self.angle("D", ("", "", "C 1"), (45, 0, 0), 3.24),
        )


W = Writer()
GEOID = f"# DNA geoid file.\n{'A':<40}{10:>10}{3.6:>19}{-7.2:>10}\n"


def tags(**texts):
    return "".join(f"<{tag}>{text}</{tag}>\n" for tag, text in texts.items())


OWN = tags(X=1, Y=2, Z=3, SigmaXX=4e-6, SigmaXY=1e-6, SigmaXZ=-1e-6)
OWN += tags(SigmaYY=5e-6, SigmaYZ=2e-6, SigmaZZ=6e-6)
BETWEEN = tags(**{f"m{1 + k // 3}{1 + k % 3}": f"{k + 1}e-7" for k in range(9)})
RECORDS = (
    tags(Type="X", Vscale=2, Total=2, First="A", Second="B")
    + tags(GPSBaseline=OWN + tags(GPSCovariance=BETWEEN))
    + tags(First="A", Second="C 1", GPSBaseline=OWN),
    tags(Type="A", First="A", Second="B", Third="C 1", Value=90, StdDev=3.24),
    tags(Type="Z", First="A", Second="B", Value=-0.54, StdDev=3.24, InstHeight=1.5, TargHeight=1.6),
    tags(Type="S", Ignore="*", First="A", Second="B", Value=99, StdDev=0.1),
    tags(Type="P", First="A", Value=-36.27, StdDev=3.24),
    tags(Type="D", First="B", Second="A", Value=0, StdDev=3.24, Total=2)
    + tags(Directions=tags(Ignore="*", Target="gone", Value=1, StdDev=3.24))
    + tags(Directions=tags(Ignore="", Target="C 1", Value=45, StdDev=3.24)),
)
XML = tags(DnaXmlFormat="".join(tags(DnaMeasurement=each) for each in RECORDS))


@pytest.fixture
def save(tmp_path):
    def saved(text, name="file", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return saved


def position(solution, name):
    (row,) = (row for row in solution.tables["points"].to_pylist() if row["point"] == name)
    return np.array([row[f"{axis}_m"] for axis in "xyz"])


@pytest.mark.parametrize(
    "text", [*(Writer(each).every_form() for each in WIDTHS), XML], ids=[*WIDTHS, "xml"]
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_form_of_record(save, text, encoding):
    survey = neqstack.read(save(text.replace("\n", "\r\n"), encoding=encoding))
    rows = survey.measurements
    others = [Kind.ANGLE, Kind.VERTICAL_ANGLE, Kind.LATITUDE, Kind.DIRECTION, Kind.DIRECTION]
    assert rows.kind.tolist() == 2 * [Kind.DX, Kind.DY, Kind.DZ] + others
    assert rows.value == pytest.approx([1, 2, 3, 1, 2, 3, 100, -1, -40.5, 0, 50])
    assert rows.variance == pytest.approx([8e-6, 10e-6, 12e-6] * 2 + [1e-6] * 5)
    below = rows.covariance.toarray()
    assert pytest.approx(2e-7 * np.arange(1, 10).reshape(3, 3)) == below[3:6, :3].T
    assert below[[1, 2, 2], [0, 0, 1]] == pytest.approx([2e-6, -2e-6, 4e-6])
    names = np.array([*rows.names.to_pylist(), ""])
    assert names[rows.end[6:]].tolist() == ["C 1", "B", "", "A", "C 1"]
    assert (names[rows.back[6]], names[rows.start[-1]]) == ("B", "B")
    assert (rows.instrument[7], rows.target[7]) == (1.5, 1.6)
    assert rows.orientation[-3:].tolist() == [-1, 0, 0]
    assert "2 records marked as ignored" in survey.source.notices[0]


@pytest.mark.parametrize("version", WIDTHS)
def test_files_complete_each_other_in_any_order(save, version):
    w = Writer(version)
    unobserved = [w.station("Z", "CCC", "LLh", -30, 140, 0), w.station("Y", "CFF", "LLH", 1, 1, 0)]
    files = [save(w.file("MSR", w.baseline()), "m"), save(GEOID, "g")]
    files.append(save(w.stations(extra=unobserved), "s"))
    for order in (files, files[::-1]):
        solution = neqstack.adjust(*order, sigmas="apriori")
        assert position(solution, "B") == pytest.approx(B, abs=2e-6, rel=0)
        assert all("redundancy" in each for each in solution.summary["warnings"])


@pytest.mark.parametrize("title", ["", "Survey of 1999\n"])
def test_no_header(save, title):
    w = Writer("1.00")
    survey = neqstack.read(save(title + w.plain("L", "AB", 1.5, 0.01), "old.msr"))
    assert survey.measurements.value.tolist() == [1.5]
    assert bool(survey.source.notices) == bool(title)


def test_partial_constraint_is_a_held_coordinate(save, tmp_path):
    miss = local_axes(-36.51, 145.26)[0].T @ [0.2, 0.3, 0.4]
    files = save(W.stations("CFC"), "s"), save(GEOID, "g")
    files += (save(W.file("MSR", W.baseline(vector=B - A + miss)), "m"),)
    solution = neqstack.adjust(*files)
    moved = local_axes(-36.51, 145.26)[0] @ (position(solution, "B") - B)
    assert moved == pytest.approx([0.2, 0, 0], abs=2e-6)
    assert [solution.summary[key] for key in ("observations", "unknowns", "dof")] == [3, 1, 2]
    assert len(solution.tables["residuals"]) == 3
    assert [each.observations for each in neqstack.build(*files)] == [3]


def test_scalars_act_in_the_horizon(save):
    measurements = save(W.file("MSR", W.baseline(scalars=(4, 9, 16, 25))), "m")
    solution = neqstack.adjust(measurements, save(W.stations(), "s"), sigmas="apriori")
    row = solution.tables["points"].to_pylist()[1]
    sigmas = [row[f"sigma_{axis}_m"] for axis in ("north", "east", "up")]
    assert sigmas == pytest.approx([0.06, 0.08, 0.1], rel=1e-5)
    with pytest.raises(InputError, match=r"line 2: .*position of A"):
        neqstack.adjust(measurements)


@pytest.mark.parametrize(("kind", "height"), [("LLH", 110), ("LLh", 100)])
def test_observed_position_in_latitude_and_longitude(save, kind, height):
    bodies = ("-36.3", 1e-18), ("145.15", 0, 1e-18), (100, 0, 0, 0.25)
    measurements = save(W.file("MSR", W.gnss("Y", ("A", kind, 1), (), *bodies), W.baseline()), "m")
    solution = neqstack.adjust(measurements, save(GEOID, "g"), sigmas="apriori")
    row = solution.tables["points"].to_pylist()[0]
    assert (row["lat_deg"], row["h_m"]) == pytest.approx((-36.5, height), abs=1e-7)
    assert (row["sigma_north_m"], row["sigma_up_m"]) == pytest.approx((0.006358, 0.5), rel=1e-3)


@pytest.mark.parametrize(("zone", "code"), [("N32", 25832), ("S55", 7855), ("55", 7855)])
def test_utm(save, zone, code):
    line = W.station("A", "FFF", "UTM", 600000, 6600000, 0, zone=zone)
    found = to_geodetic(neqstack.read(save(W.file("STN", line))).points.position)
    base = 4258 if zone[0] == "N" else 7844
    expected = Transformer.from_crs(code, base).transform(600000, 6600000)
    assert np.ravel(found[:2]) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("in_bytes", [False, True])
def test_names_outside_ascii(save, in_bytes):
    line = W.plain("L", ("Åsbø", "Bé"), 1.5, 0.01)
    if in_bytes:
        line = line.replace("ø  ", "ø").replace("é ", "é")
    rows = neqstack.read(save(W.file("MSR", line))).measurements
    assert (rows.names.to_pylist(), rows.value[0]) == (["Åsbø", "Bé"], 1.5)


def test_heights_one_column_late(save):
    line = W.plain("S", "AB", 100, 0.01) + "   1.234  1.567"
    rows = neqstack.read(save(W.file("MSR", line))).measurements
    assert (rows.instrument[0], rows.target[0]) == (1.234, 1.567)


def test_info_takes_each_file_alone(save, run):
    for text in (W.stations(), W.every_form(), GEOID, XML):
        facts = describe(str(save(text)), ReadOptions())
        assert json.loads(json.dumps(facts))["kind"] in ("DNA", "DynaML")
        run("info", save(text))


def test_mixed_frames(save):
    measurements = save(W.file("MSR", W.baseline(), frame="ITRF2014"), "m")
    warnings = neqstack.adjust(measurements, save(W.stations(), "s")).summary["warnings"]
    assert any("ITRF2014, GDA2020" in each for each in warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (W.file("REN", "A                   B"), "REN"),
        ("!#=DNA 1.00 TBU\nA 1 1 1\n", "TBU"),
        ("!#=DNA 4.00 STN\n", "version '4.00'"),
        (W.file("STN"), "no records"),
        (W.file("MSR", W.plain("W", "AB", 1, 1)), "line 2: the type 'W'"),
        (W.file("MSR", W.plain("L", "AB", 1, 0)), "not above zero"),
        (W.file("MSR", W.plain("L", "AB", "1,5", 1)), "'1,5'"),
        (W.file("MSR", W.plain("L", "AA", 1, 1)), "twice"),
        (W.file("MSR", W.plain("P", "A", 10.75, 1)), "minutes"),
        (W.file("MSR", W.baseline().rpartition("\n")[0]), "cut short"),
        (W.file("MSR", W.angle("D", ("A", "B", 1), (0, 0, 0), 1)), "further directions"),
        (W.file("STN", W.station("A", "FFF", "UTM", 5e5, 6e6, 0, zone="55H")), "no UTM zone"),
        (W.file("STN", W.station("A", "FFF", "ENU", 1, 2, 3)), "'ENU'"),
        (W.stations(extra=[W.station("A", "FFF", "LLH", 1, 2, 3)]), "line 4: the name 'A'"),
        (XML.replace("Vscale", "Wscale"), "<Wscale>"),
    ],
    ids=lambda each: each[:18] if "\n" not in each else "",
)
def test_refusals(save, text, message):
    with pytest.raises(InputError, match=message):
        neqstack.read(save(text))


@pytest.mark.parametrize(
    "text", [W.stations(), W.every_form(), GEOID, XML], ids=["stn", "msr", "geo", "xml"]
)
def test_damaged_files_give_a_result_or_an_input_error(save, text):
    chance = random.Random(7)
    for _ in range(120):
        parts = text.splitlines(keepends=True) if chance.random() < 0.4 else list(text)
        for _ in range(chance.randint(1, 3)):
            place = chance.randrange(len(parts))
            new = chance.choice(["", "", 2 * parts[place], *" *-.09eDXYé\n", "1e999", "nan"])
            parts[place] = new
        with contextlib.suppress(InputError):
            neqstack.read(save("".join(parts)))
