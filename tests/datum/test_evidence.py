"""Namesakes that agree with each other, and tests that nothing supports."""

import numpy as np
import pytest

import neqstack
from tests.solutions import covariance_of, noisy, point_table, stations, write_solution

NAMES, PLACES = stations(6)
COVARIANCE = covariance_of(6, np.random.default_rng(0))


def test_two_namesakes_at_one_site_do_not_outvote_a_station_in_its_place(tmp_path):
    day = write_solution(tmp_path / "day.snx", NAMES, PLACES, COVARIANCE)
    given = PLACES[:3] + np.array([[5e4, 0, 0], [5e4, 30, 0], [0, 0, 0]])
    found = neqstack.stack(day, control=point_table(NAMES[:3], given))
    assert found.points["x_m"].to_numpy() == pytest.approx(PLACES[:, 0], abs=1e-5, rel=0)
    assert [each["what"] for each in found.summary["unused"]] == ["control of S000, S001"]


def test_a_namesake_off_the_earth_is_not_compared():
    other = PLACES.copy()
    other[0] *= 1.1
    found = neqstack.compare(point_table(NAMES, PLACES), point_table(NAMES, other))
    assert [each["what"] for each in found.summary["unused"]] == ["position of S000"]


def test_two_epochs_with_velocities_test_no_station(tmp_path, caplog):
    random = np.random.default_rng(1)
    days = [
        write_solution(
            tmp_path / f"{day}.snx", NAMES, noisy(PLACES, COVARIANCE, random), COVARIANCE, day
        )
        for day in (0, 730)
    ]
    found = neqstack.stack(days, velocities=True, control=point_table(NAMES, PLACES))
    assert found.summary["outliers"]["tested"] == 0
    assert found.summary["outliers"]["unchecked"] == 36
    assert "those of the datum's conditions" in caplog.text


@pytest.mark.parametrize("last", [-0.3, -0.30001])
def test_a_loop_that_closes_exactly_gives_no_sigma_of_zero(last):
    loop = {"from": [*"ABC"], "to": [*"BCA"], "dh_m": [0.1, 0.2, last], "sigma_m": [1.0] * 3}
    found = neqstack.adjust(loop, control={"point": ["A"], "height_m": [9.0], "role": ["fixed"]})
    exact = last == -0.3
    sigma = (2 / 3) ** 0.5 * (1.0 if exact else 1e-5 / 3**0.5)
    assert found.points["sigma_height_m"].to_pylist() == pytest.approx([0, sigma, sigma])
    assert found.summary["sigmas"] == ("apriori" if exact else "aposteriori")
    assert any("close exactly" in each for each in found.summary["warnings"]) == exact
    assert found.tables["residuals"]["tau"].null_count == 3 * exact
    asked = neqstack.adjust(loop, sigmas="aposteriori").summary
    assert asked["sigmas"] == "aposteriori"
    assert any("close exactly" in each for each in asked["warnings"]) == exact
