"""Inputs on which control once gave a wrong number."""

import pytest

import neqstack
from neqstack.errors import UnsolvableError


@pytest.fixture
def cases(real_data):
    return real_data.parent / "cases"


def test_stations_of_two_days_do_not_move_all_velocities(real_data):
    days = [real_data / f"sinex/bernese/DSO{day}_test.SNX.Z" for day in (153100, 120570, 120580)]
    frame = real_data / "sinex/frames/EPN_A_IGb08_no_COVA.SNX"
    points = neqstack.stack(days, velocities=True, control=frame).points.to_pylist()
    east = {each["point"]: each["veast_m_yr"] for each in points}
    assert east["WTZR"] == pytest.approx(0.0201, abs=0.0005)  # from a frame without those stations


def test_the_reason_for_lacking_control_is_told(real_data, cases, caplog):
    day = real_data / "sinex/bernese/DSO153100_test.SNX.Z"
    with pytest.raises(UnsolvableError, match="No control"):
        neqstack.stack(day, control=cases / "control/control-warning-lost/frame.snx")
    assert "WTZR are other stations" in caplog.text


def test_a_levelled_loop_has_one_degree_of_freedom(cases):
    folder = cases / "statistics/levelling-dof-one-too-many"
    found = neqstack.adjust(folder / "net.stn", folder / "net.msr")
    assert found.summary["dof"] == 1
    assert found.summary["variance_factor"] == pytest.approx(8**2 / 12, rel=1e-5)


def test_a_height_that_nothing_observes_has_no_sigma(cases):
    folder = cases / "statistics/unobserved-sigma-tiny"
    found = neqstack.adjust(folder / "net.stn", folder / "net.msr")
    for column in ("sigma_up_m", "sigma_x_m"):
        assert found.points[column].to_pylist() == [0, 0, None, None, None]
