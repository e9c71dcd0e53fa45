"""Real schedulers and worker processes on loopback, against the same jobs in one process."""

import errno
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count, pairwise
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client

import neqstack
from neqstack.compute import scratch, workers
from neqstack.compute.local import local_workers
from neqstack.errors import InputError, UnsolvableError
from neqstack.normals import blocking, memory
from neqstack.options.values import parse_size
from tests.campaigns.test_campaign import deliver, prepare
from tests.outputs import contents, read_csv, read_summary

ADJUST = ("adjust", "net/baselines.csv", "--control", "net/control.csv")
PARTS = ("north.csv", "south.csv")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two workers, whose working directory is not that of any test."""
    with local_workers(2, tmp_path_factory.mktemp("workers")) as started:
        yield started


@pytest.fixture(scope="module")
def client(cluster):
    with Client(cluster.address, set_as_default=False) as connected:
        connected.wait_for_workers(2, timeout=60)
        yield connected


@pytest.fixture
def remote(cluster, client):
    return "--scheduler", cluster.address


@pytest.fixture
def network(run):
    """Baselines, and the same as two subnetworks."""
    run("simulate", "baselines", "--points", 400, "--out", "net")
    header, *rows = Path("net/baselines.csv").read_text().splitlines()
    truth = read_csv("net/truth.csv")
    z = dict(zip(truth["point"].to_pylist(), truth["z_m"].to_pylist(), strict=True))
    middle = np.median(list(z.values()))
    for name, side in zip(PARTS, (True, False), strict=True):
        own = [row for row in rows if (z[row.split(",")[0]] > middle) == side]
        Path(name).write_text("\n".join([header, *own]))


def assert_same(one, other, names=("points.csv", "residuals.csv")):
    """To the last printed digit."""
    for name in names:
        ours, theirs = read_csv(Path(one, name)), read_csv(Path(other, name))
        assert ours.schema == theirs.schema
        for column in ours.column_names:
            if ours[column].type != "double":
                assert ours[column].equals(theirs[column]), column
            else:
                last = 2e-9 if column.startswith("sigma") else 2e-7 if "_m" in column else 2e-6
                np.testing.assert_allclose(ours[column], theirs[column], rtol=0, atol=last)


def leftovers():
    return list(Path().rglob(".neqstack-s*"))


def command(*arguments, **more):
    return subprocess.Popen([sys.executable, "-m", "neqstack", *map(str, arguments)], **more)


@pytest.mark.parametrize("datum", ["minimal", "fixed", "free"])
def test_a_tree_of_tasks_equals_one_block(run, network, remote, monkeypatch, datum):
    monkeypatch.setattr(blocking, "LARGE_JUNCTION", 5)
    run(*ADJUST, "--datum", datum, "--out", "local")
    run(*ADJUST, "--datum", datum, "--out", "remote", "--blocks", 7, *remote)
    assert read_summary("remote")["blocks"] == [2, 4, 6]  # the seventh has no partner
    assert_same("local", "remote")
    assert not leftovers()


def test_a_look_at_the_workers_disturbs_no_answer_on_its_way(client, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_WATCH_SECONDS", 0.002)
    executor = workers.Workers(client, tmp_path, None, None)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda number: executor.call(abs, -number), range(100)))
    assert answers == list(range(100))


def test_bulk_stays_out_of_the_scheduler_and_no_file_is_a_pickle(tmp_path):
    content = {"bulk": np.arange(100_000.0), "few": np.arange(3)}
    packed = scratch.pack(content, tmp_path)
    assert len(packed.outline) < 1000
    assert np.array_equal(np.load(packed.path, allow_pickle=False).view(float), content["bulk"])
    assert all(np.array_equal(each, content[name]) for name, each in packed.open().items())
    os.truncate(packed.path, 5000)
    with pytest.raises(InputError, match="cut short"):
        packed.open()


def test_covariance_outlives_the_job(network, remote):
    options = {"control": "net/control.csv"}
    local = neqstack.adjust("net/baselines.csv", **options)
    solution = neqstack.adjust("net/baselines.csv", scheduler=remote[1], **options)
    assert solution.summary["blocks"] == [2] and not leftovers()
    names = local.points["point"].to_pylist()[::40]
    np.testing.assert_allclose(solution.covariance(names), local.covariance(names), atol=1e-15)


def test_build_and_stack_equal_the_local_ones(run, network, remote):
    for folder, where in (("local", ()), ("remote", remote)):
        control = "--control", "net/control.csv"
        run("build", *PARTS, "--eliminate", *control, "--out", "normals", *where)
        run("stack", "normals/north.h5", "normals/south.h5", *control, "--out", folder, *where)
    assert_same("local", "remote", ["points.csv", "residuals.csv", "observation-residuals.csv"])
    assert read_summary("remote")["inputs"] == read_summary("local")["inputs"]
    assert sorted(contents("normals")) == ["north.h5", "south.h5"]


def test_a_campaign_and_its_sinex_equal_the_local_ones(run, remote):
    prepare("vacod", 2, 2)
    for day, subnet in ((1, 1), (1, 2), (2, 1), (2, 2)):
        deliver(day, subnet)
    for folder, where in (("local", ()), ("remote", remote)):
        run("run", "campaign.toml", "--out", folder, *where)
        run("stack", *sorted(Path("sessions").iterdir()), "--out", f"{folder}-stack", *where)
    (week,) = read_summary("local")["weeks"]
    assert_same("local", "remote", [f"weeks/{week['name']}/points.csv"])
    assert_same("local-stack", "remote-stack")
    assert read_summary("remote-stack")["warnings"] == read_summary("local-stack")["warnings"]
    assert {each["status"] for each in neqstack.run("campaign.toml", out="remote")["tasks"]} == {
        "reused"
    }


def test_notices_and_errors_arrive_as_they_do_locally(run, remote):
    Path("odd.csv").write_bytes("from,to,dh_m,length_km\nMühle,Brücke,1,1\n".encode("cp1252"))
    Path("good.csv").write_text("from,to,dh_m,length_km\nA,B,1,1\n")
    Path("bad.csv").write_text("from,to,dh_m,length_km\nA,C,1,1\nA,C,one,1\n")
    for other, code in (("odd.csv", 0), ("bad.csv", 2), ("absent.csv", 2)):
        arguments = "build", "good.csv", other, "--out", other[:-4]
        local = run(*arguments, code=code)
        assert other in local.err and run(*arguments, *remote, code=code) == local
        assert Path(other[:-4]).exists() == (code == 0) and not leftovers()


def test_an_unsolvable_block_is_named_as_it_is_locally(run, remote):
    rows = [f"P{at},P{at + 1},1,{1e-9 if at == 2 else 1e3}" for at in range(12)]
    Path("stiff.csv").write_text("\n".join(["from,to,dh_m,sigma_m", *rows]))
    arguments = "adjust", "stiff.csv", "--blocks", 2, "--out", "result"
    assert run(*arguments, *remote, code=3).err == run(*arguments, code=3).err
    assert not Path("result").exists()


def test_a_worker_killed_while_writing_changes_nothing(run, network, cluster, client, remote):
    def die_at_the_first_write(mark):
        sync = os.fsync

        def dying(descriptor):
            try:
                Path(mark).touch(exist_ok=False)
            except FileExistsError:
                return sync(descriptor)
            return psutil.Process().kill()

        os.fsync = dying

    run("build", *PARTS, "--eliminate", "--out", "local")
    client.run(die_at_the_first_write, str(Path("died").absolute()))
    run("build", *PARTS, "--eliminate", "--out", "remote", *remote)
    assert sum(each.poll() is not None for each in cluster.processes) == 1
    assert contents("remote") == contents("local")
    cluster.replace_dead()
    client.wait_for_workers(2, timeout=60)


def test_own_workers_listen_on_loopback_and_survive_a_kill(run, network):
    run(*ADJUST, "--out", "local")
    with command(*ADJUST, "--workers", 2, "--blocks", 16, "--out", "remote") as process:
        job = psutil.Process(process.pid)
        while not list(Path().glob(".neqstack-scratch-*/*.npy")):
            assert process.poll() is None
            time.sleep(0.002)
        family = [job, *job.children()]
        family[1].suspend()  # with its tasks, so that the job cannot end meanwhile
        assert {c.laddr.ip for each in family for c in each.net_connections()} == {"127.0.0.1"}
        family[1].kill()
    assert process.returncode == 0 and not any(each.is_running() for each in family)
    assert_same("local", "remote")
    assert not leftovers()


def test_without_workers_no_socket_is_opened(run, network, monkeypatch):
    monkeypatch.setattr(socket.socket, "__init__", None)
    run(*ADJUST, "--out", "whole")
    run(*ADJUST, "--memory-limit", "500GB", "--blocks", 5, "--out", "blocks")
    assert_same("whole", "blocks")
    assert not leftovers()


@pytest.mark.parametrize("job", ["adjust", "build"])
def test_any_failed_write_leaves_the_old_results_or_the_new(run, monkeypatch, remote, job):
    def levelled(dh):
        for name, ends in zip(PARTS, ("ABCA", "CDEC"), strict=True):
            rows = [f"{a},{b},{dh},1" for a, b in pairwise(ends)]
            Path(name).write_text("\n".join(["from,to,dh_m,length_km", *rows]))

    def state():
        found = contents("result")
        if found.pop("summary.json", None):  # which also holds times
            found["inputs"] = read_summary("result")["inputs"]
        return found

    def failing(real):
        def write(*arguments, **more):
            if next(writes) == k:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return real(*arguments, **more)

        return write

    on_disk = ("--memory-limit", "500GB", "--blocks", 2)
    arguments = job, *PARTS, "--out", "result", *(on_disk if job == "adjust" else remote)
    monkeypatch.setattr(scratch, "BULK", 1)
    levelled(0.002)
    run(*arguments)
    new, refused = state(), 0
    for k in count():
        if k == 0 or state() == new:
            levelled(0.001)
            run(*arguments)
            old = state()
            levelled(0.002)
        writes = count()
        with monkeypatch.context() as patch:
            for home, name in (
                *((os, each) for each in ("fsync", "replace", "mkdir")),
                (np.lib.format, "write_array_header_1_0"),
            ):
                patch.setattr(home, name, failing(getattr(home, name)))
            try:
                run(*arguments)
            except AssertionError as failure:
                assert "error: Cannot write" in str(failure) and "No space left" in str(failure)
                refused += 1
                assert state() == old != new
            else:
                assert state() == new
        assert not leftovers()
        if next(writes) <= k:
            break
    assert refused > 8


def test_a_full_disk_at_the_workers_leaves_the_old_results(run, network, client, remote):
    def disk(full):
        def refuse(*_):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        for home, name in ((os, "fsync"), (np.lib.format, "write_array_header_1_0")):
            sound = vars(home).setdefault("_sound", getattr(home, name))
            setattr(home, name, refuse if full else sound)

    for arguments in (ADJUST, ("build", *PARTS)):
        run(*arguments, "--out", "old")
        before = contents("old")
        client.run(disk, True)
        try:
            for folder in ("old", "new/deeper"):
                assert "No space left" in run(*arguments, "--out", folder, *remote, code=2).err
        finally:
            client.run(disk, False)
        assert contents("old") == before and not Path("new").exists() and not leftovers()


def test_two_runs_into_one_folder_leave_the_results_of_one(network, remote):
    def adjust(source):
        return neqstack.adjust(source, out="result", scheduler=remote[1])

    with ThreadPoolExecutor(2) as pool:
        solutions = dict(zip(PARTS, pool.map(adjust, PARTS), strict=True))
    solutions[read_summary("result")["inputs"][0]["file"]].write("alone")
    found, alone = contents("result"), contents("alone")
    assert found.keys() == alone.keys()
    assert all(found[name] == alone[name] for name in found.keys() - {"summary.json"})


def test_an_unreachable_scheduler_is_an_error_of_input(run, network, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and never listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        printed = run(*ADJUST, "--scheduler", address, "--out", "result", code=2)
    assert f"Cannot reach the scheduler at {address}" in printed.err
    assert not Path("result").exists() and not leftovers()


def test_a_cluster_without_workers_is_refused(run, network, monkeypatch, tmp_path_factory):
    monkeypatch.setattr(workers, "WORKER_SECONDS", 0.2)
    with local_workers(0, tmp_path_factory.mktemp("idle")) as idle:
        printed = run(*ADJUST, "--scheduler", idle.address, "--out", "result", code=2)
    assert "has had no worker for 0.2 s" in printed.err


def test_workers_must_see_the_folder_and_run_this_version(run, network, remote, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "touch", lambda path: None)  # so that the mark never reaches them
        assert "cannot see or write" in run(*ADJUST, *remote, "--out", "result", code=2).err
    monkeypatch.setattr(workers, "_SOFTWARE", "neqstack 0.0")
    assert "this job neqstack 0.0" in run(*ADJUST, *remote, "--out", "result", code=2).err


def test_the_memory_limit_picks_blocks_or_refuses(run, network, monkeypatch):
    run(*ADJUST, "--out", "whole")
    monkeypatch.setattr(memory, "in_use", lambda: 0)
    chosen = []
    for limit in np.geomspace(0.2, 4, 16):
        try:
            neqstack.adjust(ADJUST[1], control=ADJUST[3], memory_limit=f"{limit:.3f}MB", out="cut")
        except UnsolvableError as error:
            assert "Raise the limit" in str(error) and not chosen
        else:
            chosen.append(read_summary("cut")["options"]["used"]["blocks"])
            assert_same("whole", "cut")
    assert chosen == sorted(chosen, reverse=True) and chosen[0] > chosen[-1] == 1
    assert len(chosen) < 16


def test_a_job_too_large_for_the_machine_says_so_before_it_factorises(run, network, monkeypatch):
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "available", lambda: 10_000)
    monkeypatch.setattr("neqstack.normals.reduce.factorise", None)
    assert "--memory-limit" in run(*ADJUST, "--out", "result", code=3).err


def test_sizes_need_a_unit(run):
    assert [parse_size(each) for each in ("6GB", "500 mb", "1.5G", "2GiB")] == [
        6 * 10**9,
        500 * 10**6,
        15 * 10**8,
        2 * 2**30,
    ]
    for size in ("6", "0GB", "-1GB", "much"):
        assert "such as 6GB" in run(*ADJUST, "--memory-limit", size, "--out", "x", code=2).err
    assert "Give one" in run(*ADJUST, "--workers", 1, "--scheduler", "x", "--out", "x", code=2).err
