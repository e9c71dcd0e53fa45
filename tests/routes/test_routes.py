"""One network gives one answer: that of the dense reference, by every route and for any options.

A new option joins by a line in `OPTIONS`, once the reference knows it. A new route is a function in
routes.py. The cases are chosen anew so that every two values of different options meet.

Each case takes one route, in turn. After a change to the engine, send each down all of them, which
takes several minutes:

    NEQSTACK_EVERY_ROUTE=1 pytest tests/routes
"""

import os
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

import neqstack
from tests.routes import reference
from tests.routes.covering import cover, never, pairs_in, valid_pairs
from tests.routes.networks import KINDS, draw
from tests.routes.routes import ROUTES, Trial, workers


def plainly(name, *values):
    return {value: {name: value} for value in values}


# Each value of each option, with the keywords that it stands for. The first is the plain one.
# Keywords that `reference.Options` lacks describe the data, and go to `draw`.
OPTIONS = {
    "inputs": plainly("inputs", *KINDS),
    "dates": plainly("dates", "one", "two"),
    "datum": plainly("datum", None, "free", "minimal", "fixed", "weighted"),
    "control": {"sound": {"bad_control": False}, "one point off": {"bad_control": True}},
    "conditions": plainly("conditions", None, "TR", "TRS"),
    "check_control": plainly("check_control", False, True),
    "epoch": {None: {}, "given": {"epoch": True}},
    "helmert": plainly("helmert", None, "T", "TR", "TRS"),
    "motion": {
        None: {},
        "breaks": {"discontinuities": True},
        "velocities": {"velocities": True},
        "velocities and breaks": {"velocities": True, "discontinuities": True},
        "separate velocities": {
            "velocities": True,
            "discontinuities": True,
            "separate_velocities": True,
        },
    },
    "post_seismic": plainly("post_seismic", False, True),
    "reject": {
        None: {},
        "observation": {"reject": 5.0, "reject_by": "observation"},
        "station": {"reject": 5.0, "reject_by": "station"},
    },
    "weights": {
        None: {},
        "by group": {"variance_components": True, "components_by": "group"},
        "by input": {"variance_components": True, "components_by": "input"},
        "robust": {"robust": True},
    },
    "sigmas": plainly("sigmas", "aposteriori", "apriori"),
}


def any_of(option):
    return list(OPTIONS[option])[1:]


LOCAL, LEVELLED = ["levelling", "total station"], ["all on the Earth"]
RULES = [
    never("a transformation needs geocentric positions", inputs=LOCAL, helmert=any_of("helmert")),
    never("only geocentric positions move", inputs=LOCAL, motion=any_of("motion")),
    never("only geocentric positions move", inputs=LOCAL, post_seismic=[True]),
    never("these rows have no dates", inputs=LOCAL, epoch=["given"]),
    never("these rows have no dates", inputs=LOCAL, dates=["two"]),
    never("these have no tilt or scale to settle", inputs=LOCAL, conditions=["TR", "TRS"]),
    never("its free datum would rest on derived coordinates", inputs=LOCAL[1:], datum=[None]),
    never("levelling takes no transformation", inputs=LEVELLED, helmert=any_of("helmert")),
    never("levelling gives no velocities", inputs=LEVELLED, motion=any_of("motion")),
    never("levelling has no solution of its own", inputs=LEVELLED, weights=["by input"]),
    never("levelling has no solution of its own", inputs=LEVELLED, reject=["station"]),
    never("a solution has one date", inputs=["solutions"], dates=["two"]),
    never("a solution has no single observations", inputs=["solutions"], reject=["observation"]),
    never(
        "a solution has no single observations",
        inputs=["solutions"],
        weights=["by group", "robust"],
    ),
    never("TR and TRS need given values", datum=[None], conditions=["TR", "TRS"]),
    never("control leaves no conditions", datum=["fixed", "weighted"], conditions=["TR", "TRS"]),
    never("there is no control", datum=[None, "free"], check_control=[True]),
    never("there is no control", datum=[None, "free"], control=["one point off"]),
    never(
        "nothing gives the baselines' orientation",
        inputs=["baselines"],
        datum=[None],
        helmert=["TR", "TRS"],
    ),
]

EVERY_ROUTE = bool(os.environ.get("NEQSTACK_EVERY_ROUTE"))
CASES = cover(OPTIONS, RULES)
PLAIN = {option: next(iter(values)) for option, values in OPTIONS.items()}


@dataclass(frozen=True)
class Tolerance:
    metres: float
    relative: float  # of sigmas, factors and vᵀPv
    w: float


ROUNDING = Tolerance(metres=1e-7, relative=1e-5, w=1e-4)
PRINTED = Tolerance(metres=1e-6, relative=1e-4, w=1e-4)  # as docs/sinex.md promises
ITERATED = Tolerance(metres=1e-6, relative=1e-3, w=1e-3)  # Gauss-Newton ends at steps of 0.01 mm
REWEIGHTED = Tolerance(metres=1e-5, relative=1e-2, w=1e-2)  # weights end at steps of 0.1%


def tolerance_for(case, route):
    if case["weights"]:
        return REWEIGHTED
    if case["inputs"] in ("total station", *LEVELLED):
        return ITERATED
    return PRINTED if "sinex" in route else ROUNDING


def assert_close(what, found, expected, atol=0.0, rtol=0.0):
    assert found.keys() == expected.keys(), (
        f"{what}: {sorted(found.keys() ^ expected.keys(), key=str)[:6]}"
    )
    wrong = {
        key: (float(found[key]), float(expected[key]))
        for key in found
        if not np.isclose(found[key], expected[key], rtol, atol, equal_nan=True)
    }
    assert not wrong, f"{what}, {len(wrong)} of {len(found)}: {list(wrong.items())[:3]}"


def assert_same(found, expected, tolerance):
    relative = tolerance.relative
    assert found.rejected in (None, expected.rejected), f"rejected: {found.rejected}"
    assert found.dof == expected.dof, f"dof: {found.dof} for {expected.dof}"
    assert found.epoch == expected.epoch, f"epoch: {found.epoch} for {expected.epoch}"
    assert_close("values", found.values, expected.values, tolerance.metres)
    assert found.vtpv == pytest.approx(expected.vtpv, rel=relative)
    # A stored robust solution is compared a priori, because it has no residuals to cut off.
    scale = (found.variance_scale or expected.variance_scale) / expected.variance_scale
    sigmas = {key: sigma * scale**0.5 for key, sigma in expected.sigmas.items()}
    assert_close("sigmas", found.sigmas, sigmas, 1e-9, relative)
    for what, atol in [
        ("w", tolerance.w),
        ("station_w", tolerance.w),
        ("factors", 0.0),
        ("helmert_sigmas", 0.0),
    ]:
        if getattr(found, what) is not None:
            assert_close(what, getattr(found, what), getattr(expected, what), atol, relative)
    if found.helmert is not None:
        in_sigmas = [
            {key: value / expected.helmert_sigmas[key] for key, value in each.helmert.items()}
            for each in (found, expected)
        ]
        assert_close("helmert", *in_sigmas, tolerance.w, relative)


def trial_of(case, folder, **more):
    """The first seed at which the reference finds just the planted errors, and by a margin."""
    keywords = {k: v for option, value in case.items() for k, v in OPTIONS[option][value].items()}
    keywords |= more
    data = {k: keywords.pop(k) for k in list(keywords) if k not in vars(reference.Options())}
    for attempt in range(20):
        seed = [attempt, *label(case).encode()]
        network = draw(seed, reference.Options(**keywords), **data)
        try:
            expected = reference.adjust(network.observations, network.truth, network.options)
        except reference.Borderline:
            continue
        if expected.rejected == network.planted:
            return Trial(network, expected, folder)
    raise AssertionError("No seed gives a clear case.")


def label(case):
    """What is not plain about a case."""
    words = [f"{option}={value}" for option, value in case.items() if value != PLAIN[option]]
    return ",".join(words).replace(" ", "_") or "plain"


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    made = cache(lambda items: trial_of(dict(items), tmp_path_factory.mktemp("trial")))
    return lambda case: made(tuple(case.items()))


def test_the_cases_cover_every_valid_pair():
    covered = set().union(*map(pairs_in, CASES))
    assert covered == {frozenset(pair.items()) for pair in valid_pairs(OPTIONS, RULES)}
    assert not any(rule.forbids(case) for rule in RULES for case in CASES)


def test_rules_name_real_values():
    for rule in [*RULES, *(rule for _, rules in ROUTES.values() for rule in rules)]:
        for option, values in rule.values.items():
            assert set(values) <= set(OPTIONS[option]), rule.reason


def journeys():
    """Every route of every case, or else for each case the route that has been taken least."""
    taken = Counter()
    for case in CASES:
        routes = [r for r, (_, rules) in ROUTES.items() if not any(x.forbids(case) for x in rules)]
        chosen = routes if EVERY_ROUTE else [min(reversed(routes), key=taken.__getitem__)]
        taken.update(chosen)
        yield from (pytest.param(case, route, id=f"{label(case)}-{route}") for route in chosen)


def test_every_route_is_taken():
    assert {each.values[1] for each in journeys()} == ROUTES.keys()


@pytest.mark.parametrize(("case", "route"), list(journeys()))
def test_every_route_gives_the_reference(trial, case, route):
    found = ROUTES[route][0](trial(case))
    assert_same(found, trial(case).expected, tolerance_for(case, route))


# Seasons take sixteen inputs, too many to meet every other option. With a newcomer, which has no
# seasonal terms, their motions are weak instead of free.
SEASONAL = [
    (route, newcomer, PLAIN | {"inputs": "solutions", "motion": "velocities and breaks"} | case)
    for route, newcomer, case in [
        ("sinex_covariance", False, {"helmert": "TRS", "datum": "minimal"}),
        ("stack_of_stacks", True, {"helmert": "T", "datum": "fixed"}),
        ("blocks", False, {"inputs": "baselines", "motion": "velocities", "datum": "free"}),
    ]
]


@pytest.mark.parametrize(("route", "newcomer", "case"), SEASONAL, ids=[x[0] for x in SEASONAL])
def test_seasonal_terms_are_those_of_the_reference(route, newcomer, case, tmp_path):
    trial = trial_of(case, tmp_path, seasonal=True, newcomer=newcomer)
    assert ("S005", 0, "annual_cos_up_m") in trial.expected.values
    routes = [r for r, (_, rules) in ROUTES.items() if not any(x.forbids(case) for x in rules)]
    for each in routes if EVERY_ROUTE else [route]:
        assert_same(ROUTES[each][0](trial), trial.expected, tolerance_for(case, each))


def test_flicker_noise_is_the_same_on_the_routes_that_keep_the_inputs(tmp_path):
    """The reference has no coloured noise, which tests/quality/test_noise.py checks densely."""
    trial = trial_of(SEASONAL[-1][2], tmp_path, seasonal=True, newcomer=False)
    trial.keywords |= {"noise": "flicker", "find_discontinuities": True}
    first, *others = (ROUTES[each][0](trial) for each in ("adjust", "stack", "blocks"))
    assert any(first.sigmas[key] > 1.05 * white for key, white in trial.expected.sigmas.items())
    for found in others:
        assert_close("values", found.values, first.values, ROUNDING.metres)
        assert_close("sigmas", found.sigmas, first.sigmas, 1e-9, ROUNDING.relative)


def test_a_covariance_keeps_the_points_on_which_a_free_datum_rests(trial):
    case = PLAIN | {"inputs": "solutions and baselines", "helmert": "TRS", "motion": "velocities"}
    case |= {"dates": "two", "epoch": "given", "post_seismic": True}
    case |= {"reject": "observation", "weights": "by input"}
    found = ROUTES["sinex_covariance"][0](trial(case))
    assert_same(found, trial(case).expected, REWEIGHTED)


def test_workers_give_the_reference(trial):
    case = PLAIN | {"inputs": "solutions and baselines", "datum": "weighted", "dates": "two"}
    case |= {"helmert": "T", "motion": "velocities and breaks", "reject": "observation"}
    case |= {"post_seismic": True}
    assert_same(workers(trial(case)), trial(case).expected, ROUNDING)


@pytest.mark.parametrize("route", ["adjust", "stack", "eliminate_and_stack"])
@pytest.mark.parametrize("check_control", [False, True])
def test_what_only_the_control_checks_is_rejected_under_the_datum(route, check_control, tmp_path):
    """The spur ends at a held point, and misses it by 0.1 m."""
    options = reference.Options(datum="fixed", reject=5.0, check_control=check_control)
    network = draw(1, options, inputs="levelling", dates="one", bad_control=False)
    spur = next(each for each in network.observations if "S200" in each.points)
    spur.value[0] += 0.1
    control = network.options.control | {"S200": reference.Known(network.truth["S200"])}
    control = {point: replace(each, sigma=0.0) for point, each in control.items()}
    network.options = replace(network.options, control=control)
    expected = reference.adjust(network.observations, network.truth, network.options)
    assert expected.rejected == network.planted | (set() if check_control else {spur.name})
    found = ROUTES[route][0](Trial(network, expected, tmp_path))
    # Without the spur its input has no solution of its own, and so no residuals of stations.
    assert_same(replace(found, station_w=None), expected, ROUNDING)


@pytest.mark.parametrize("command", ["adjust", "stack"])
@pytest.mark.parametrize(
    ("inputs", "options"),
    [
        ("solutions", {"reject": 5, "reject_by": "observation"}),
        ("solutions", {"variance_components": True, "components_by": "group"}),
        ("solutions", {"robust": True}),
        ("solutions", {"epoch": "2030-01-01"}),
        ("baselines", {"robust": True, "variance_components": True}),
        ("baselines", {"conditions": "TRS"}),
        ("levelling", {"velocities": True}),
    ],
    ids=str,
)
def test_what_the_data_cannot_support_is_refused(trial, command, inputs, options):
    with pytest.raises(neqstack.InputError):
        getattr(neqstack, command)(trial(PLAIN | {"inputs": inputs}).inputs, **options)


@pytest.mark.parametrize("command", ["adjust", "stack"])
def test_a_station_of_one_epoch_is_named(trial, command):
    velocities = trial(PLAIN | {"datum": "minimal", "motion": "velocities"})
    solution = velocities.run(command, velocities.inputs)
    assert "S100" not in solution.points["point"].to_pylist()
    assert any("S100" in notice for notice in solution.summary["warnings"])


@pytest.mark.parametrize(
    ("command", "case", "tables"),
    [
        ("adjust", {}, ""),
        ("adjust", {"reject": "observation", "weights": "by group"}, "rejected groups"),
        ("adjust", {"check_control": True}, "control-check"),
        ("adjust", {"helmert": "TR"}, "inputs"),
        ("adjust", {"inputs": "solutions and baselines"}, "inputs"),
        ("stack", {}, "inputs"),
        ("stack", {"reject": "observation", "weights": "by group"}, "inputs rejected groups"),
        ("stack", {"check_control": True}, "inputs control-check"),
    ],
    ids=str,
)
def test_tables_come_with_their_options(trial, command, case, tables):
    chosen = trial(PLAIN | {"datum": "minimal"} | case)
    written = chosen.run(command, chosen.inputs).tables.keys()
    assert written & {"inputs", "rejected", "groups", "control-check"} == set(tables.split())
    assert ("observation-residuals" in written) == (command == "stack")
