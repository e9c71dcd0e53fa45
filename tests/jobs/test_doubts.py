"""What is possible but unlikely gets a warning that names its likely cause."""

import numpy as np
import pytest

import neqstack
from tests.jobs.test_slips import DATED, LEVELLED, PLACE, SIGHTS, SITE, said
from tests.solutions import point_table, stations, write_solution


def test_station_blocks_as_weighted_control_are_said_to_lack_correlations(run):
    names, truth = stations(4)
    first, second = (write_solution(f"{x}.snx", names, truth, 1e-6 * np.eye(12), x) for x in (0, 1))
    control = point_table(names, truth)
    neqstack.stack(first, control=control, sinex_matrix="blocks", report=False, out="b")
    for datum in ("weighted", "minimal"):
        found = neqstack.stack(second, control="b/solution.snx", datum=datum, report=False)
        assert ("count as uncorrelated" in said(found)) == (datum == "weighted")


@pytest.mark.parametrize(
    ("a", "b", "words"),
    [
        ({"date": ["2002-05-01"]}, {"date": ["2014-05-01"]}, "differ by up to 12.000 years"),
        ({"frame": ["ETRF2000"]}, {"frame": ["ITRF2020"]}, "ETRF2000 in A, ITRF2020 in B"),
        ({"datum": ["NAD83"]}, {"frame": ["ITRF2020"]}, "NAD83 in A, ITRF2020 in B"),
        ({"frame": ["ITRF 2020"], "date": [2014.5]}, {"frame": ["itrf2020"], "date": [2014.5]}, ""),
    ],
)
def test_compare_tells_other_dates_and_frames(a, b, words):
    place = point_table(*stations(1))
    text = said(neqstack.compare(place | a, place | b, report=False))
    assert words in text and bool(text) == bool(words)


@pytest.mark.parametrize(
    ("rows", "control", "columns", "warns"),
    [("AAB", "A", None, True), ("AAA", "B", None, True), ("AAA", "A", None, False),
     ("AAB", "A", "frame=ignore", False)],
)  # fmt: skip
def test_adjust_tells_frames_that_differ(rows, control, columns, warns):
    vectors, known = DATED | {"frame": [*rows]}, PLACE | {"frame": [control]}
    found = neqstack.adjust(vectors, control=known, columns=columns, report=False)
    assert ("different frames" in said(found)) == warns


@pytest.mark.parametrize("height", [1.55, 1550.0])
def test_millimetres_as_heights_of_instruments_are_doubted(height):
    sights = {k.replace("distance", "slope"): v for k, v in SIGHTS.items()}
    sights |= {"zenith_gon": [100.0] * 4, "sigma_zenith_mgon": [1] * 4}
    sights |= {"hi_m": [height] * 4, "ht_m": [height] * 4}
    text = said(neqstack.adjust(sights, control=SITE | {"height_m": [0, 0]}, report=False))
    for what in ("instrument", "target"):
        assert (f"{what} height is" in text and "probably in mm" in text) == (height > 100)


@pytest.mark.parametrize("job", [neqstack.adjust, neqstack.loops])
def test_metres_as_kilometres_are_doubted(job):
    assert "as length_m" in said(job(LEVELLED | {"length_km": [850, 420, 90]}))
    assert "as length_m" not in said(job(LEVELLED | {"length_km": [8.5, 120, 0.9]}))


@pytest.mark.parametrize("z", [{"z_m": [1.0, 1.2, 0.9, 1.4]}, {}])
def test_mirrored_axes_are_named(z):
    x, y = np.array([[0.0, 100, 30, 80], [0, 10, 70, 90]])
    site = {"point": [*"ABCD"], "x_m": x, "y_m": y} | z
    for other, mirrored in (({"x_m": y, "y_m": x}, True), ({"x_m": -x, "y_m": -y}, False)):
        text = said(neqstack.compare(site, site | other, helmert="TR", report=False))
        assert ("probably mirrored" in text) == mirrored
        assert ("by 180°" in text) == (mirrored and bool(z))
