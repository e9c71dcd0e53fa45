import csv
import json
import os
import pickle
import shutil
import subprocess
import sys
from datetime import date
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import neqstack
from neqstack.campaigns.runs.calendar import Pattern
from neqstack.jobs import run as running
from neqstack.linalg import threads
from tests.faults import copies_at_renames
from tests.solutions import (
    covariance_of,
    noisy,
    point_table,
    stations,
    write_models,
    write_solution,
)

NAMES, TRUTH = stations(10)
DATES = ["2022-01-02", "2022-01-03", "2022-01-04"]  # GPS week 2191
CAMPAIGN = """schedule = "schedule.csv"
sessions = "sessions/{date}-{subnet}.*"
start = 2022-01-02
control = "control.csv"
"""


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def columns(path, prefix=""):
    rows = sorted(rows_of(path), key=lambda row: row["point"])
    return np.array([[float(row[f"{prefix}{axis}_m"]) for axis in "xyz"] for row in rows])


def deliver(day, subnet, without=(), extra=(), shift=0.0, seed=0):
    rows = [
        x for x in rows_of("schedule.csv") if (x["day"], x["subnet"]) == (f"{day}", f"{subnet}")
    ]
    held = np.isin(NAMES, [*{row["point"] for row in rows} - set(without), *extra])
    random = np.random.default_rng([day, subnet, seed])
    covariance = covariance_of(held.sum(), random)
    positions = noisy(TRUTH[held], covariance, random) + shift
    path = f"sessions/{DATES[day - 1]}-{subnet}.snx"
    write_solution(path, NAMES[held], positions, covariance, day - 1)


def prepare(scheme, subnets, days):
    Path("sessions").mkdir()
    Path("campaign.toml").write_text(CAMPAIGN)
    control = [f"{name},{x},{y},{z}" for name, (x, y, z) in zip(NAMES, TRUTH, strict=True)][:5]
    Path("control.csv").write_text("\n".join(["point,x_m,y_m,z_m", *control]))
    points = point_table(NAMES, TRUTH, role=["datum"] * 5 + [""] * 5)
    neqstack.schedule(points, scheme=scheme, subnets=subnets, days=days, out="schedule.csv")


@pytest.fixture
def campaign(run):
    """Three days of two VACOD subnetworks as SINEX. Gives the connecting station."""
    prepare("vacod", 2, 3)
    for day in (1, 2, 3):
        deliver(day, 1)
        deliver(day, 2)
    return next(row["point"] for row in rows_of("schedule.csv") if row["role"] == "connecting")


def redone(**options):
    tasks = neqstack.run("campaign.toml", **options)["tasks"]
    return [f"{each['kind']} {each['name']}" for each in tasks if each["status"] == "done"]


def results():
    """Every file, with the content of those that hold no time of day."""
    files = (path for path in Path("results").rglob("*") if path.is_file())
    return {path: path.suffix in (".csv", ".h5") and path.read_bytes() for path in files}


def test_a_week_equals_the_stack_of_its_sessions(campaign, run, monkeypatch):
    neqstack.stack(sorted(Path("sessions").iterdir()), control="control.csv", out="direct")
    text = CAMPAIGN.replace("start = 2022-01-02", "gps_week = 2191\ndays = 3")
    Path("campaign.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir("sessions")
        assert "3 of 3 solved" in run("run", "../campaign.toml").out
    week = Path("results/weeks/2191")
    for prefix, limit in (("", 2e-7), ("sigma_", 2e-9)):
        expected = columns("direct/points.csv", prefix)
        assert np.abs(columns(week / "points.csv", prefix) - expected).max() < limit
    assert (week / "solution.snx").exists() and Path(
        "results/days/2022-01-03/solution.snx"
    ).exists()
    own = [{"week": "2191"} | row for row in rows_of(week / "repeatability.csv")]
    assert rows_of("results/repeatability.csv") == own and {x["inputs"] for x in own} == {"3"}
    assert redone() == []


def test_weeks_in_parquet_give_the_same_repeatability(campaign):
    medians = neqstack.run("campaign.toml")["repeatability"]
    rows = rows_of("results/repeatability.csv")
    Path("campaign.toml").write_text(CAMPAIGN + "[weekly]\nparquet = true\n")
    assert neqstack.run("campaign.toml")["repeatability"] == pytest.approx(medians, abs=1e-9)
    assert rows_of("results/repeatability.csv") == rows


def test_only_what_changed_is_redone(campaign):
    week = "week 2022-01-02"
    assert len(redone()) == 10 and redone() == []
    deliver(2, 1, seed=1)
    assert redone() == ["session 2022-01-03-1", "day 2022-01-03", week]
    Path("campaign.toml").write_text(CAMPAIGN + '[weekly]\nhelmert = "T"\n')
    assert redone() == [week]
    Path("results/days/2022-01-04/points.csv").write_text("edited")
    assert redone() == ["day 2022-01-04"]
    Path("control.csv").write_text(Path("control.csv").read_text().rpartition("\n")[0])
    assert redone() == [*(f"day {each}" for each in DATES), week]


def test_faulty_deliveries_are_reported_and_stale_results_go(campaign):
    neqstack.run("campaign.toml")
    first = [x["point"] for x in rows_of("schedule.csv") if (x["day"], x["subnet"]) == ("1", "1")]
    lost, stray = min(set(first) - {campaign}), min(set(NAMES) - set(first))
    deliver(1, 1, without=[lost], extra=[stray])
    for name in ("2022-01-03-1", "2022-01-03-2", "2022-01-04-1"):
        Path(f"sessions/{name}.snx").unlink()
    Path("sessions/2022-01-02-2.snx").write_text("%=SNX 2.02 cut short")
    Path("campaign.toml").write_text(CAMPAIGN + "[daily]\nvariance_components = true\n")
    summary = neqstack.run("campaign.toml")
    assert [(x["status"], x["point"]) for x in rows_of("results/deliveries.csv")] == [
        ("delivered", ""),
        ("missing station", lost),
        ("unexpected station", stray),
        ("unreadable", ""),
        *[("missing day", "")] * 2,
        ("missing subnetwork", ""),
        ("delivered", ""),
    ]
    assert summary["weeks"][0]["days"] == 2 and not Path("results/days/2022-01-03").exists()
    assert len(list(Path("results/normals").iterdir())) == 2
    week = json.loads(Path("results/weeks/2022-01-02/summary.json").read_text())
    assert "The week lacks 2022-01-03." in week["warnings"]


def test_a_day_without_its_connector_says_so_and_leaves_the_week_right(campaign, run):
    deliver(2, 2, without=[campaign], shift=0.5)  # only its own translation takes that out
    Path("campaign.toml").write_text(CAMPAIGN + '[weekly]\nhelmert = "T"\n')
    said = run("run", "campaign.toml").err
    assert (
        f"2022-01-03: The day falls apart into 2 pieces, because its connecting station {campaign}"
        in said
    )
    assert np.abs(columns("results/weeks/2022-01-02/points.csv") - TRUTH).max() < 0.004
    assert {row["inputs"] for row in rows_of("results/repeatability.csv")} == {"3"}


def test_baseline_sessions_overlap_within_their_day(run):
    prepare("codod", 3, 1)
    Path("campaign.toml").write_text(CAMPAIGN + 'days = 2\n[options]\nsigmas = "apriori"\n')
    header = "from,to,dx_m,dy_m,dz_m,sigma_x_mm,sigma_y_mm,sigma_z_mm"
    for number, day in enumerate(DATES[:2]):
        seen = TRUTH + np.random.default_rng(number).normal(0, 1e-3, TRUTH.shape)
        for subnet in "123":
            held = [int(x["point"][1:]) for x in rows_of("schedule.csv") if x["subnet"] == subnet]
            pairs = [(a, b) for a in held for b in held if a < b]
            vectors = [
                ",".join(map(str, [*NAMES[[a, b]], *seen[b] - seen[a], 2, 2, 2])) for a, b in pairs
            ]
            Path(f"sessions/{day}-{subnet}.csv").write_text("\n".join([header, *vectors]))
    assert "optimistic" in run("run", "campaign.toml").err
    run("run", "campaign.toml", "--correct-overlap", "--out", "corrected")
    formal, true = (f"{out}/weeks/2022-01-02/points.csv" for out in ("results", "corrected"))
    assert (columns(formal) == columns(true)).all()
    assert (columns(formal, "sigma_") / columns(true, "sigma_")).mean() == pytest.approx(
        0.5**0.5, abs=0.04
    )


def test_other_dates_stay_and_regrouped_weeks_go(campaign):
    neqstack.run("campaign.toml")
    Path("campaign.toml").write_text(CAMPAIGN.replace("start = 2022-01-02", "gps_week = 2191"))
    neqstack.run("campaign.toml")
    assert [path.name for path in Path("results/weeks").iterdir()] == ["2191"]
    Path("campaign.toml").write_text(CAMPAIGN + "end = 2022-01-03\nperiod = 1\n")
    summary = neqstack.run("campaign.toml")
    assert [week["name"] for week in summary["weeks"]] == DATES[:2]
    assert "days/2022-01-04, weeks/2191" in summary["warnings"][-1]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("control =", "contrl =", "line 4: there is no key contrl. Did you mean control?"),
        ("#", '[daily]\nhelmet = "T"', "line 6: there is no key helmet. Did you mean helmert?"),
        ("#", "[weakly]", "line 5: there is no key weakly. Did you mean weekly?"),
        ("#", 'helmert = "T"', "line 5: helmert belongs under [options]"),
        ("#", "[options]\nreject = -1", "line 6: reject must be a number"),
        ("#", "[options]\neliminate = true", "line 6: a campaign eliminates no station"),
        ("#", '[options]\nreject_mm = "x"', "No day is solved"),
        ("#", "gps_week = 2191", "line 5: gps_week and start"),
        ("#", "end = 2021-01-01", "line 5: end must lie"),
        ("#", "days = = 3", "line 5"),
        ("-{subnet}", "", "line 2: sessions gives"),
        ("{date}", "{date.year}", "line 2: sessions is not a valid pattern"),
        ("2022", "2023", "No session file is found"),
        ("control.csv", "frame.csv", "frame.csv: there is no such file"),
    ],
)
def test_a_faulty_campaign_is_refused(campaign, run, old, new, said):
    Path("campaign.toml").write_text((CAMPAIGN + "#").replace(old, new))
    assert said in run("run", "campaign.toml", code=2).err


def test_the_fields_of_a_pattern():
    text = "{week}{dow}/{year}{doy}_{yy}_{day:02}_{subnet}_{date:%m%d}*"
    name = Pattern(text, Path(), date(2024, 1, 14)).name(date(2024, 1, 16), 3)
    assert name == "22972/2024016_24_03_3_0116*"


def test_tasks_can_travel_to_another_process(campaign, monkeypatch):
    compute = running._compute
    monkeypatch.setattr(
        running, "_compute", lambda g, executor: compute(pickle.loads(pickle.dumps(g)), executor)
    )
    assert len(redone()) == 10


def test_a_run_that_fails_at_any_write_ends_the_same_when_repeated(campaign, monkeypatch):
    Path("campaign.toml").write_text(CAMPAIGN + "days = 2\n")
    neqstack.run("campaign.toml")
    shutil.copytree("results", "earlier")
    deliver(2, 1, seed=1)
    neqstack.run("campaign.toml")
    expected, replace = results(), Path.replace
    for failing in count(0, 7):
        shutil.rmtree("results")
        shutil.copytree("earlier", "results")
        calls = count()

        def dying(path, target, calls=calls, failing=failing):
            if next(calls) >= failing:  # not even the undoing succeeds
                raise OSError(28, "full")
            return replace(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", dying)
            try:
                neqstack.run("campaign.toml")
                break
            except neqstack.InputError as error:
                assert "Cannot" in str(error)
        neqstack.run("campaign.toml")
        assert results() == expected
    assert failing > 20


def test_a_run_killed_at_any_rename_is_marked_and_claims_nothing(campaign):
    def content(folder):
        return {x.relative_to(folder): x.read_bytes() for x in folder.glob("[dw]*/*/[!.]*")}

    out = Path("results")
    Path("campaign.toml").write_text(CAMPAIGN + "days = 2\n")
    neqstack.run("campaign.toml")
    earlier, summary = content(out), (out / "summary.json").read_bytes()
    deliver(2, 1, seed=1)
    with threads(1), copies_at_renames(out) as copies:
        neqstack.run("campaign.toml")
    assert len(copies) > 40 and not list(out.rglob("*UNFINISHED*"))
    for copy in copies:
        assert list(copy.glob("*UNFINISHED.txt"))
        if (path := copy / "summary.json").exists() and path.read_bytes() == summary:
            assert content(copy) == earlier
        elif path.exists():
            assert json.loads(path.read_bytes())["unfinished"]


def test_a_run_that_writes_nothing_leaves_the_earlier_summary(campaign, run):
    run("run", "campaign.toml")
    earlier = results(), Path("results/summary.json").read_bytes()
    for path in Path("sessions").iterdir():
        path.write_text("%=SNX cut short")
    run("run", "campaign.toml", code=2)
    assert (results(), Path("results/summary.json").read_bytes()) == earlier


def test_a_killed_process_is_resumed(campaign):
    script = """
import os, pathlib, signal, neqstack
replace = pathlib.Path.replace
def dying(path, target):
    if target.name == "points.csv":
        os.kill(os.getpid(), signal.SIGTERM)
    return replace(path, target)
pathlib.Path.replace = dying
neqstack.run("campaign.toml")
"""
    home = {"PYTHONPATH": str(Path(neqstack.__file__).parents[1])}
    assert subprocess.run([sys.executable, "-c", script], env=os.environ | home).returncode
    assert 0 < len(redone()) < 10
    resumed = results()
    shutil.rmtree("results")
    neqstack.run("campaign.toml")
    assert results() == resumed


def test_unused_columns_and_options_outlast_the_receipts(campaign):
    Path("campaign.toml").write_text(
        CAMPAIGN + '[options]\nrefraction = 0.13\ncolumns = "Von=from,Nach=to"\n'
        'encoding = "cp1250"\ndecimal = "comma"'
    )
    Path("sessions/2022-01-02-1.snx").unlink()
    rows = [x for x in rows_of("schedule.csv") if (x["day"], x["subnet"]) == ("1", "1")]
    first, *others = (list(NAMES).index(row["point"]) for row in rows)
    lines = [
        ",".join(map(str, [NAMES[first], NAMES[to], *TRUTH[to] - TRUTH[first], 3, 3, 3, "dry"]))
        for to in others
    ]
    header = "Von,to,dx,dy,dz,sx_mm,sy_mm,sz_mm,weather"
    Path("sessions/2022-01-02-1.csv").write_text(
        "\n".join([header, *lines]).replace("dry", "sníh"), "cp1250"
    )
    for summary in (neqstack.run("campaign.toml"), neqstack.run("campaign.toml")):
        named = {each["what"] for each in summary["unused"]}
        assert {"column 'weather'", "--refraction", "--columns Nach=to", "--decimal"} <= named
        assert not named & {"--encoding", "--columns Von=from"}
        assert not any("weather" in each or "Von" in each for each in summary["warnings"])


def test_sessions_are_renamed_once_and_lose_the_excluded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prepare("codod", 2, 1)
    for subnet in (1, 2):
        deliver(1, subnet)
    Path("names.csv").write_text("point,new\nS007,S008\nS008,S007\n")
    options = '[options]\nreport = false\nexclude = "S009,NONE"\nrename = "names.csv"\n'
    Path("campaign.toml").write_text(CAMPAIGN + options)
    for _ in ("done", "reused"):
        summary = neqstack.run("campaign.toml")
        assert [each["what"] for each in summary["unused"]] == ["--exclude NONE"]
        found = columns(next(Path("results/weeks").glob("*/points.csv")))
        np.testing.assert_allclose(found, TRUTH[[0, 1, 2, 3, 4, 5, 6, 8, 7]], atol=0.01, rtol=0)


def test_the_cumulative_solution_follows_its_weeks(campaign, run):
    whole, folder = "cumulative solution", Path("results/cumulative")
    models = {"S007": ([("LOG_E", -9, 0.1, 0.5)], 0.0)}
    write_models("psd.snx", models)
    text = CAMPAIGN + 'period = 1\n[cumulative]\nvelocities = true\npost_seismic = "psd.snx"\n'
    Path("campaign.toml").write_text(text)
    assert "3 weeks, 10 points" in run("run", "campaign.toml").out
    assert "Cumulative solution" in Path("results/report.html").read_text()
    options = {"control": "control.csv", "velocities": True, "post_seismic": "psd.snx"}
    neqstack.stack(sorted(Path("sessions").iterdir()), out="direct", **options)
    assert np.abs(columns(folder / "points.csv") - columns("direct/points.csv")).max() < 2e-7
    assert (folder / "solution.snx").exists() and redone() == []

    write_models("psd.snx", models | {"S008": models["S007"]})
    assert redone() == [whole]
    Path("campaign.toml").write_text(text + 'helmert = "T"\n')
    assert redone() == [whole]
    deliver(2, 1, seed=1)
    assert redone()[-2:] == [f"week {DATES[1]}", whole]

    for subnet in (1, 2):
        Path(f"sessions/{DATES[1]}-{subnet}.snx").write_text("%=SNX 2.02 cut short")
    summary = neqstack.run("campaign.toml")
    assert not summary["cumulative"]["solved"] and not folder.exists()
    assert any(f"lacks {DATES[1]}" in each and "Not solved" in each for each in summary["warnings"])
    for subnet in (1, 2):
        Path(f"sessions/{DATES[1]}-{subnet}.snx").unlink()
    found = neqstack.run("campaign.toml")["cumulative"]
    assert found["solved"] and found["weeks"] == 2
