"""DynAdjust 1.2.8's own results on its sample networks."""

import csv
import json

import numpy as np
import pytest

import neqstack


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def with_v_squared(path, folder):
    """What DynAdjust computes where v stands beside a p, l or h scalar."""
    if path.suffix != ".msr":
        return path
    lines = path.read_text().splitlines()
    for number, line in enumerate(lines):
        if line[:1] in "GX" and line[2:22].strip() and line[62:102].strip():
            v, *others = (float(line[at : at + 10].strip() or 1) for at in range(62, 102, 10))
            if others != [1, 1, 1]:
                lines[number] = f"{line[:62]}{v**2:10g}{line[72:]}"
    (folder / path.name).write_text("\n".join(lines))
    return folder / path.name


def check(solution, folder):
    expected = {row["station"]: row for row in rows_of(folder / "expected-stations.csv")}
    points = solution.tables["points"].to_pylist()
    assert {row["point"] for row in points} == expected.keys()
    limit = 1e-5 if folder.name.startswith("gnss") else 2e-4
    for row in points:
        other = expected[row["point"]]
        assert [row[f"{a}_m"] for a in "xyz"] == pytest.approx(
            [float(other[a]) for a in "XYZ"], abs=limit, rel=0
        )
        assert [row[f"sigma_{a}_m"] for a in ("east", "north", "up")] == pytest.approx(
            [float(other[f"sd_{a}"]) for a in ("e", "n", "up")], abs=2e-6
        )
    totals = json.loads((folder / "expected.json").read_text())
    assert solution.summary["dof"] == totals["dof"]
    assert solution.summary["vtpv"] == pytest.approx(totals["vtpv"], rel=1e-5)


@pytest.mark.parametrize("blocks", [1, 3])
@pytest.mark.parametrize(
    "case", ["gnss", "gnss_fixed", "gnss_scalars", "dsg", "urban", "urban_nogeoid"]
)
def test_dna(real_data, case, blocks, tmp_path):
    folder = real_data / "dna" / case
    files = [with_v_squared(path, tmp_path) for path in sorted(folder.glob("in.*"))]
    check(neqstack.adjust(*files, sigmas="apriori", blocks=blocks), folder)


@pytest.mark.parametrize("case", ["gnss", "urban"])
def test_dynaml(real_data, case):
    folder = real_data / "dna" / case
    files = [*folder.glob("*.geo"), *(real_data / "dna" / "xml").glob(f"{case}*")]
    check(neqstack.adjust(*files, sigmas="apriori"), folder)


def test_normalised_residuals_and_counts(real_data):
    folder = real_data / "dna" / "urban"
    solution = neqstack.adjust(*folder.glob("in.*"))
    expected = rows_of(folder / "expected-measurements.csv")
    residuals = solution.tables["residuals"].to_pylist()
    assert solution.summary["observations"] == len(residuals) == len(expected)
    assert solution.summary["unknowns"] == 3 * 149 - 7
    for letter, kind in {"A": "angle", "S": "slope", "V": "zenith", "L": "dh"}.items():
        ours = np.array([row["w"] for row in residuals if row["kind"] == kind], dtype=float)
        theirs = np.array([float(row["n_stat"]) for row in expected if row["type"] == letter])
        # Without redundancy w is 0/0, which DynAdjust's weights on free stations decide.
        checked = np.array([row["redundancy"] > 1e-6 for row in residuals if row["kind"] == kind])
        assert checked.mean() > 0.8
        assert ours[checked] == pytest.approx(theirs[checked], abs=0.02)


def test_v_is_applied_once_and_the_user_hears_of_it(real_data):
    survey = neqstack.read(real_data / "dna" / "dsg" / "in.msr")
    assert survey.measurements.variance[0] == pytest.approx(5 * 4.367982e-05)
    assert any("applied twice" in each for each in survey.source.notices)
