import json
from pathlib import Path

import numpy as np
import pytest

from tests.dense import coordinates
from tests.outputs import read_csv, read_summary

CASES = [
    ("aarhus", "levelling.csv", "fixed"),
    ("czech-gnss", "baselines.csv", "fixed"),
    ("czech-gnss", "baselines.csv", "minimal"),
]


def cut_in_three(path):
    header, *rows = path.read_text().splitlines(keepends=True)
    for index, part in enumerate(np.array_split(rows, 3)):
        Path(f"part{index}.csv").write_text(header + "".join(part))
    return [f"part{index}" for index in range(3)]


@pytest.mark.parametrize("way", ["batch", "blocks", "stack"])
@pytest.mark.parametrize(("network", "file", "datum"), CASES)
def test_real_networks_match_their_expected_results(run, real_data, network, file, datum, way):
    folder = real_data / network
    control = ["--control", folder / "control.csv"]
    options = [*control, "--datum", datum, "--sigmas", "apriori", "--out", "result"]
    if way == "stack":
        parts = cut_in_three(folder / file)
        run("build", *(f"{part}.csv" for part in parts), "--eliminate", *control, "--out", "neq")
        run("stack", *(f"neq/{part}.h5" for part in parts), *options)
    else:
        run("adjust", folder / file, "--blocks", 5 if way == "blocks" else 1, *options)

    found = read_csv("result/points.csv")
    expected = read_csv(folder / f"expected-{datum}.csv").sort_by("point")
    assert found["point"].to_pylist() == expected["point"].to_pylist()
    np.testing.assert_allclose(coordinates(found)[0], coordinates(expected)[0], rtol=0, atol=5e-6)
    np.testing.assert_allclose(coordinates(found)[1], coordinates(expected)[1], rtol=1e-4)
    statistics = json.loads((folder / "expected.json").read_text())[datum]
    assert read_summary("result")["dof"] == statistics["dof"]
    assert read_summary("result")["vtpv"] == pytest.approx(statistics["vtpv"], rel=1e-5)


def test_each_of_many_pieces_gets_its_own_free_datum(run, real_data):
    run("adjust", real_data / "denmark-pieces" / "levelling.csv", "--out", "result")
    summary = read_summary("result")
    assert (summary["pieces"], summary["datum_defect"]) == (294, 294)
    assert summary["dof"] == 1602 - 876 + 294
    redundancy = read_csv("result/residuals.csv")["redundancy"].to_numpy()
    assert redundancy.sum() == pytest.approx(summary["dof"])
