"""Total-station rows with dates, and options that meet inputs of several kinds."""

from itertools import permutations, product

import numpy as np
import pyarrow as pa
import pytest
from pyarrow.csv import write_csv

import neqstack
from neqstack.errors import InputError, UnsolvableError
from neqstack.geodesy.ellipsoid import local_axes, to_geodetic
from neqstack.jobs.info import describe
from neqstack.options.jobs import ReadOptions

NAMES = np.array(list("ABCD"))
RANDOM = np.random.default_rng(3)
POSITIONS = np.array([4304120.0, 682898.0, 4642099.0]) + RANDOM.uniform(-400, 400, (4, 3))
VELOCITIES = RANDOM.normal(0, 0.01, (4, 3))
START, END = np.array(list(permutations(range(4), 2))).T
XYZ, RATES = ["x_m", "y_m", "z_m"], ["vx_m_yr", "vy_m_yr", "vz_m_yr"]
CONTROL = {"point": NAMES[:3], **dict(zip(XYZ, POSITIONS[:3].T, strict=True))}
MOVING = CONTROL | dict(zip(RATES, VELOCITIES[:3].T, strict=True)) | {"epoch": ["2020-01-01"] * 3}


def sightings(year, positions=POSITIONS):
    """Without errors, at a multiple of four years from 2020."""
    at = positions + (year - 2020) * VELOCITIES
    axes = local_axes(*to_geodetic(at)[:2])[START]
    east, north, up = np.einsum("nij,nj->in", axes, at[END] - at[START])
    slope, ones = np.sqrt(east**2 + north**2 + up**2), np.ones(len(START))
    return {
        "from": NAMES[START],
        "to": NAMES[END],
        "direction_gon": (np.arctan2(east, north) * 200 / np.pi + year) % 400,
        "zenith_gon": np.arccos(up / slope) * 200 / np.pi,
        "slope_m": slope,
        "sigma_direction_mgon": 0.2 * ones,
        "sigma_zenith_mgon": 0.2 * ones,
        "sigma_slope_mm": ones,
        "date": [f"{year}-01-01"] * len(START),
    }


def baselines(seed):
    random = np.random.default_rng(seed)
    vectors = POSITIONS[END] - POSITIONS[START] + random.normal(0, 0.002, (len(START), 3))
    columns = {f"d{name}": each for name, each in zip(XYZ, vectors.T, strict=True)}
    sigmas = {f"sigma_{axis}_mm": [2.0] * len(START) for axis in "xyz"}
    return {"from": NAMES[START], "to": NAMES[END], **columns, **sigmas}


def values(solution, columns):
    return np.column_stack([solution.points[name].to_numpy() for name in columns])


def test_the_rate_of_a_turn_belongs_to_the_datum(tmp_path):
    options = {"control": MOVING, "velocities": True, "epoch": "2020-01-01", "report": False}
    epochs = [sightings(year) for year in (2020, 2024, 2028)]
    first = neqstack.adjust(*epochs, sinex=True, out=tmp_path, **options)
    again = [neqstack.stack(tmp_path / f"solution.{end}", **options) for end in ("h5", "snx")]
    for solution in (first, *again):
        # 108 readings, less 12 orientations and 24 coordinates and rates, of which 8 are free.
        assert solution.summary["dof"] == 108 - 36 + 8
        np.testing.assert_allclose(values(solution, XYZ), POSITIONS, rtol=0, atol=1e-6)
        np.testing.assert_allclose(values(solution, RATES), VELOCITIES, rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("ties", [[(0, 1, 2024), (1, 2, 2024)], [(0, 4, 2020), (0, 4, 2028)]])
def test_a_turn_that_the_baselines_leave_open_is_undetermined(ties, seed):
    """Those of one epoch leave its rate, and those to a point outside the survey all of it."""
    random = np.random.default_rng(seed)
    positions = POSITIONS[0] + random.uniform(-2000, 2000, (5, 3))
    epochs = [sightings(year, positions[:4]) for year in (2020, 2024, 2028)]
    for each in epochs:
        each["slope_m"] += random.normal(0, 0.001, len(START))
    start, end, years = np.array(ties).T
    names, vectors = np.append(NAMES, "E"), positions[end] - positions[start]
    table = {"from": names[start], "to": names[end], "date": [f"{each}-01-01" for each in years]}
    table |= {f"d{name}": each for name, each in zip(XYZ, vectors.T, strict=True)}
    table |= {f"sigma_{axis}_mm": [2.0, 2.0] for axis in "xyz"}
    control = MOVING | dict(zip(XYZ, positions[:3].T, strict=True))
    with pytest.raises(UnsolvableError, match="do not determine"):
        neqstack.adjust(*epochs, table, control=control, velocities=True)


def test_dated_levelling_is_not_told_to_add_dates():
    table = {"from": ["A", "A"], "to": ["B", "B"], "dh_m": [1.0, 1.01]}
    table["date"] = ["2020-01-01", "2024-01-01"]
    with pytest.raises(InputError, match="has only heights"):
        neqstack.adjust(table, weights="unit", velocities=True)


def test_a_levelled_survey_has_no_rotation_to_estimate():
    with pytest.raises(InputError, match="senses no turn about the vertical"):
        neqstack.adjust(sightings(2020), baselines(0), control=CONTROL, helmert="TRS")


def test_a_translation_of_baselines_is_named_as_unused():
    summary = neqstack.adjust(baselines(0), baselines(1), control=CONTROL, helmert="T").summary
    assert [each["what"] for each in summary["unused"]] == ["--helmert T"]


def test_a_transformation_is_no_point(tmp_path):
    inputs = baselines(0), baselines(1)
    solution = neqstack.adjust(*inputs, control=CONTROL, helmert="TRS", out=tmp_path, report=False)
    for normals in (solution.normals, neqstack.read(tmp_path / "solution.h5")):
        assert sorted(normals.points.to_pylist()) == list(NAMES)
    assert describe(str(tmp_path / "solution.h5"), ReadOptions())["points"] == len(NAMES)


def test_a_message_names_no_transformation_as_a_point():
    one = {name: column[:1] for name, column in CONTROL.items()}
    with pytest.raises(UnsolvableError, match="the datum of A, B, C, D"):
        neqstack.adjust(baselines(0), baselines(1), control=one, helmert="TRS")


def test_a_corrected_solution_says_why_it_is_no_control(tmp_path):
    inputs = baselines(0), baselines(1)
    neqstack.adjust(*inputs, control=CONTROL, correct_overlap=True, out=tmp_path, report=False)
    with pytest.raises(InputError, match="has overlaps"):
        neqstack.adjust(baselines(2), control=tmp_path / "solution.h5")


@pytest.mark.parametrize("given", [3, 4])
def test_a_biased_estimate_of_built_inputs_leans_on_the_values_given(given):
    approximate = {"point": NAMES[:given], **dict(zip(XYZ, POSITIONS[:given].T, strict=True))}
    direct = neqstack.adjust(baselines(0), approximate, estimator="sppc")
    built = neqstack.stack(neqstack.build(baselines(0)), approximate, estimator="sppc")
    np.testing.assert_allclose(values(built, XYZ), values(direct, XYZ), rtol=0, atol=1e-7)
    np.testing.assert_allclose(values(built, XYZ), POSITIONS, rtol=0, atol=0.003)


def test_a_campaign_rejects_observations_in_its_days_and_stacks_the_week(tmp_path):
    """The subnetworks overlap, so a day's solution has no single observations left."""
    rows = [f"1,{subnet},{name}" for subnet in (1, 2) for name in NAMES]
    (tmp_path / "schedule.csv").write_text("\n".join(["day,subnet,point", *rows]))
    write_csv(pa.table(CONTROL), tmp_path / "control.csv")
    for seed, (day, subnet) in enumerate(product(("2024-01-14", "2024-01-15"), (1, 2))):
        table = baselines(seed) | {"date": [day] * len(START)}
        table["dx_m"][2] += 0.1 * (seed == 0)
        write_csv(pa.table(table), tmp_path / f"{day}-{subnet}.csv")
    (tmp_path / "campaign.toml").write_text(
        'schedule = "schedule.csv"\nsessions = "{date}-{subnet}.csv"\ncontrol = "control.csv"\n'
        'start = 2024-01-14\ndays = 2\n[options]\nreject = 6\nreject_by = "observation"\n'
    )
    (week,) = neqstack.run(tmp_path / "campaign.toml", report=False)["weeks"]
    assert week["observations"] == 3 * (4 * len(START) - 1)
