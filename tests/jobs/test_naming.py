"""`--exclude` and `--rename` give what editing the inputs gives, on every route."""

import numpy as np
import pytest

import neqstack
from neqstack.errors import InputError
from tests.solutions import covariance_of, noisy, point_table, stations, write_solution

NAMES, PLACES = stations(6)
START, END = (np.tile(each, 2) for each in np.triu_indices(6, 1))
DATES = np.repeat(["2022-01-02", "2022-01-03"], 15)
NOISE = np.random.default_rng(0).normal(0, 1e-3, (30, 3))
PLANE = np.random.default_rng(1).uniform(0, 500, (6, 3)) * [1, 1, 0]
XYZ = ["x_m", "y_m", "z_m"]


def network(kind):
    """A table of observations, and the options that solve it."""
    table = {"from": NAMES[START], "to": NAMES[END], "date": DATES}
    if kind == "levelling":
        table |= {"dh_m": END - START + NOISE[:, 0], "sigma_mm": np.ones(30)}
        return table, {"control": {"point": ["S000"], "height_m": [0.0]}}
    if kind == "baselines":
        vectors = (PLACES[END] - PLACES[START] + NOISE).T
        table |= {f"d{name}": each for name, each in zip(XYZ, vectors, strict=True)}
        table |= {f"sigma_d{name}": np.full(30, 1e-3) for name in XYZ}
        return table, {"control": point_table(NAMES[:1], PLACES[:1])}
    east, north, _ = (PLANE[END] - PLANE[START]).T
    table |= {"distance_m": np.hypot(east, north) + NOISE[:, 0], "sigma_distance_mm": np.ones(30)}
    table |= {"direction_gon": np.arctan2(east, north) * 200 / np.pi % 400 + NOISE[:, 1]}
    table |= {"sigma_direction_mgon": np.ones(30), "set": DATES}
    return table, {"control": point_table(NAMES[:2], PLANE[:2])}


def assert_same(found, expected):
    assert found.points["point"] == expected.points["point"]
    for name in expected.points.column_names:
        if name.endswith("_m"):
            np.testing.assert_allclose(found.points[name], expected.points[name], atol=1e-6, rtol=0)
    assert found.summary["dof"] == expected.summary["dof"]
    assert found.summary["vtpv"] == pytest.approx(expected.summary["vtpv"], rel=1e-4)


@pytest.mark.parametrize("route", ["adjust", "build", "stack"])
@pytest.mark.parametrize("kind", ["levelling", "baselines", "survey"])
def test_observations_are_dropped_and_renamed(kind, route):
    table, options = network(kind)
    later, edited = DATES[-1] == DATES, dict(table)
    for end in ("from", "to"):
        table[end] = np.where(later & (table[end] == "S002"), "TYPO", table[end])
        edited[end] = np.where(later & (edited[end] == "S004"), "NEW", edited[end])
    keep = (START != 3) & (END != 3)
    expected = neqstack.adjust({name: each[keep] for name, each in edited.items()}, **options)
    rename = {"point": ["TYPO", "S004"], "new": ["S002", "NEW"], "start": [None, "2022-01-03"]}
    naming = {"exclude": "S003", "rename": rename}
    if route == "adjust":
        found = neqstack.adjust(table, **options, **naming)
    elif route == "build":
        found = neqstack.stack(neqstack.build(table, **options, **naming), **options)
    else:
        built = neqstack.build(table, eliminate=True, **options)
        found = neqstack.stack(built, **options, **naming)
    assert_same(found, expected)
    assert not [each for each in found.summary["unused"] if "no input" in each["why"]]


def test_a_solution_loses_a_station_by_pre_elimination(tmp_path):
    random, given, edited = np.random.default_rng(0), [], []
    for day, names in enumerate([NAMES, NAMES[[1, 0, 2, 3, 4, 5]], NAMES]):
        covariance = covariance_of(6, random)
        positions, domes = noisy(PLACES, covariance, random), dict.fromkeys(NAMES, "---------")
        path = tmp_path / f"day{day}.snx"
        given.append(write_solution(path, names, positions, covariance, day, domes=domes))
        names = np.where((NAMES == "S002") & (day == 0), "OLD2", NAMES)
        rest = names[:5], positions[:5], covariance[:15, :15]
        edited.append(write_solution(tmp_path / f"{day}.snx", *rest, day, domes=domes))
    (tmp_path / "names.csv").write_text(
        "point,new,file,end\nS000,S001,day1.*,\nS001,S000,day1.snx,\nS002,OLD2,,2022-01-02\nX,Y,,\n"
    )
    naming = {"exclude": ["S005", "NONE"], "rename": tmp_path / "names.csv"}
    found = neqstack.stack(given, out=tmp_path / "out", report=False, **naming)
    assert_same(found, neqstack.stack(edited))
    what = [each["what"] for each in found.summary["unused"]]
    assert what == ["--exclude NONE", "the renaming of X to Y"]
    assert " STAX   OLD2 " in (tmp_path / "out" / "solution.snx").read_text()
    with pytest.raises(InputError, match="S000 in input 1 lies only partly within"):
        rename = {"point": ["S000"], "new": ["B"], "end": ["2022-01-02"]}
        neqstack.stack(neqstack.stack(edited), rename=rename)


@pytest.mark.parametrize(
    ("naming", "message"),
    [
        ({"rename": {"point": ["S000"], "new": ["S001"]}}, "ties S001 to itself"),
        ({"rename": {"point": ["S000"] * 2, "new": ["A", "B"]}}, "to B here, and to A in line"),
        ({"rename": {"point": ["S000"], "new": ["A"], "end": ["2022-01-02"]}}, "does not date"),
        ({"exclude": NAMES[:5]}, "leaves nothing"),
    ],
)
def test_what_cannot_be_meant_is_refused(naming, message):
    table, options = network("levelling")
    del table["date"]
    with pytest.raises(InputError, match=message):
        neqstack.adjust(table, **options, **naming)
