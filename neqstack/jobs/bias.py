"""Batch, CODOD and VACOD on the same simulated phases."""

import os
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.campaigns.bias.outcome import evaluate
from neqstack.campaigns.bias.tables import BATCH, Tables
from neqstack.campaigns.schedule_table import schedule_table
from neqstack.campaigns.simulation import Planned, prepare
from neqstack.compute.threads import side_by_side
from neqstack.linalg.parallel import blas_threads
from neqstack.options.bias import BiasOptions
from neqstack.options.schedule import SCHEMES
from neqstack.options.signature import takes
from neqstack.record import running
from neqstack.results.findings import Findings
from neqstack.results.reporting import of_bias, report_writer
from neqstack.simulate.sessions.campaign import Day, date_of


@takes(BiasOptions)
def bias(
    stations: Any = None, out: str | os.PathLike[str] | None = None, **options: Any
) -> Findings:
    """Measure what splitting a GNSS network does to its coordinates and their sigmas.

    The same simulated phases are solved as one batch, and by the CODOD and VACOD schedules. A
    stack takes subnetworks for independent though they share stations, so its formal sigmas are
    held against the true ones, which come from propagating the variance of every phase.

    Parameters
    ----------
    stations : path or table in memory, optional
        Positions, with the role datum at reference stations. By default 102 in Europe.
    out : path, optional
        A folder for the result files. Without it nothing is written.

    Returns
    -------
    Findings
        `tables` has each station's "sigmas" in m, their "ratios", the "differences" from the
        batch, the daily "repeatability", the "counts" of observations, and each schedule.

    Examples
    --------
    With every station in two subnetworks, CODOD's formal sigmas are too small by √2:

    >>> import neqstack
    >>> study = neqstack.bias(days=1, interval=1800, runs=2)
    >>> mean = {(row["scheme"], row["ratio"]): row["mean"] for row in study.summary["ratios"]}
    >>> round(mean["codod", "formal/true"], 2)
    0.71
    """
    chosen = BiasOptions.of(options)
    with running("bias", options, chosen) as job:
        with job.stage("plan"):
            planned = prepare(stations, SCHEMES, chosen, job)
        with job.stage("simulate"):
            days = side_by_side(
                lambda day: _simulate(planned, day, chosen.runs), range(1, chosen.days + 1)
            )
        with job.stage("stack"), blas_threads(1):
            outcomes = {
                scheme: evaluate([day[at] for day in days], planned.campaign.names, planned.control)
                for at, scheme in enumerate([BATCH, *planned.schedules])
            }
    compared = Tables(planned, outcomes)
    rows = {
        "counts": compared.counts(),
        "repeatability": list(compared.repeatability()),
        "differences": list(compared.differences()),
        "ratios": list(compared.ratios()),
    }
    tables = {"sigmas": compared.stations()}
    tables |= {name: pa.Table.from_pylist(each) for name, each in rows.items()}
    tables |= {f"schedule-{name}": schedule_table(each) for name, each in planned.schedules.items()}
    summary = {
        "stations": len(planned.reference),
        "reference_stations": int(planned.reference.sum()),
        "connecting": compared.connecting(),
        **rows,
        "ratios": [row for row in rows["ratios"] if row["component"] == "local"],
        **job.record(),
    }
    drawn = summary, tables["sigmas"], planned.schedules, planned.campaign.axes
    return Findings(tables, summary, report_writer(chosen.report, of_bias, *drawn)).written_to(out)


def _simulate(planned: Planned, day: int, runs: int) -> list[Day]:
    """The batch, which is one session of all of the day's stations, and then each schedule."""
    splits = [planned.split(scheme, day) for scheme in planned.schedules]
    batch = {str(date_of(day)): np.unique(np.concatenate(list(splits[0].values())))}
    return planned.campaign.simulate(day, [batch, *splits], runs)
