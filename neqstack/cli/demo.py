"""`neqstack demo`: a tour on built-in networks, through the commands' own jobs."""

from pathlib import Path

from neqstack.cli import printing
from neqstack.cli.arguments import Out
from neqstack.cli.bias import comparison
from neqstack.cli.campaign import verdict
from neqstack.cli.progress import show

_INTERVAL = 1800  # s between simulated epochs. Coarse sampling is quick, and keeps the ratios.


def demo(out: Out = Path("neqstack-demo")) -> None:
    """Run two campaigns, a blocked adjustment and `bias` on built-in networks.

    Example: neqstack demo --out tour
    """
    import neqstack
    from neqstack.campaigns.simulation import write_sessions
    from neqstack.jobs.simulate import write_simulation

    for scheme in ("codod", "vacod"):
        write_sessions(out=out / scheme, scheme=scheme, interval=_INTERVAL, format="hdf5")
        summary = neqstack.run(out / scheme / "campaign.toml", correct_overlap=True)
        _section(f"A week under {scheme.upper()}", verdict(summary))

    folder = out / "levelling"
    write_simulation("levelling", 20_000, 1, folder)
    observations, control = folder / "levelling.csv", folder / "control.csv"
    inputs = observations, folder / "truth.csv"  # whose latitudes and longitudes give the map
    solution = neqstack.adjust(inputs, control=control, blocks=4, out=folder / "results")
    title = "A levelling network in four Helmert blocks"
    _section(title, printing.solution(solution.summary, folder / "results"))

    summary = neqstack.bias(out=out / "bias", interval=_INTERVAL).summary
    _section("What the two schedules do to the sigmas", comparison(summary, out / "bias"))
    show(f"All inputs and results are in {out}, with a report.html for each job.")
    show(f"Open this one first: {out / 'bias' / 'report.html'}")


def _section(title: str, text: str) -> None:
    show(f"{title}\n{'-' * len(title)}\n{text}\n")
