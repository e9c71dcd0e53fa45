import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from neqstack.cli.progress import reporting
from neqstack.compute.arithmetic import OUT_OF_RANGE, plain_warnings
from neqstack.compute.executor import executor_for
from neqstack.compute.threads import side_by_side
from neqstack.notices import collect_notices
from neqstack.options.jobs import SolveOptions


def test_threads_give_one_plain_warning(capsys):
    with reporting(), plain_warnings(), collect_notices() as notices:
        warnings.warn("for programmers", FutureWarning, stacklevel=1)
        np.nanmean([np.nan])
        assert not notices
        side_by_side(np.exp, [1e3, 1e4], 2)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(np.log, [0.0, -1.0]))
    assert notices == [OUT_OF_RANGE]
    assert capsys.readouterr().err == f"warning: {OUT_OF_RANGE}\n"


def test_a_worker_gives_the_same(tmp_path, capfd):
    with (
        collect_notices(quiet=True) as notices,
        executor_for(SolveOptions.of({"workers": 1}), tmp_path) as executor,
    ):
        assert executor.call(partial(np.exp, 1e3)) == np.inf
    assert notices == [OUT_OF_RANGE] and "overflow" not in capfd.readouterr().err


def test_the_command_gives_the_same(run, monkeypatch):
    monkeypatch.setattr("neqstack.jobs.info.describe", lambda *_: str(np.exp(1e3)))
    assert run("info", "any.csv", "--json").err == f"warning: {OUT_OF_RANGE}\n"
