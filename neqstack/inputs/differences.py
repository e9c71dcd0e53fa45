"""From tables of observations to normal equations: levelling alone, or baselines alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.background import in_background
from neqstack.datum.definition import given_values
from neqstack.datum.given import GivenValues
from neqstack.errors import InputError, counted
from neqstack.inputs.consumption import note_labels, note_points, note_weights
from neqstack.inputs.control import Known
from neqstack.inputs.geopotential import with_gravity
from neqstack.inputs.reading import Input, name_of, names_in
from neqstack.network.baselines import Baselines
from neqstack.network.differences import Differences
from neqstack.network.kinds import GEOPOTENTIAL, POSITION
from neqstack.network.levelling import Levelling
from neqstack.network.lookalikes import note_lookalikes
from neqstack.network.points import Points
from neqstack.network.series import Series
from neqstack.network.survey import Survey
from neqstack.normals.assemble import assemble
from neqstack.normals.equations import SERIES, NormalEquations, Origin
from neqstack.normals.linearise import linearise, require_one_kind
from neqstack.normals.motions import translations
from neqstack.normals.stack import refuse_repeats
from neqstack.notices import notify
from neqstack.options.jobs import WeightOptions
from neqstack.record import Job


def sort_inputs(
    inputs: Sequence[Input],
    options: WeightOptions,
    job: Job,
    known: Sequence[Known] = (),
    beside_numbers: bool = False,
    stored: Sequence[pa.StringArray] = (),
) -> tuple[list[Differences], list[Origin], list[Points]]:
    """The weighted observations, their origins, and the point tables among them.

    Levelling comes in gpu where it is to be adjusted so, which the control `known` helps decide.
    `stored` are the names in the job's other inputs.
    """
    tables, points = weighted(inputs, options, job)
    if not tables:
        raise InputError("No input holds observations. Give a table of levelling or baselines.")
    as_read = tables
    with in_background(lambda: [origin_of(table, options) for table in as_read]) as origins:
        tables = with_gravity(tables, known, points, options, beside_numbers)
        job.used["geopotential"] = tables[0].coordinates == GEOPOTENTIAL
        require_one_kind([(table.links.source.name, table.coordinates) for table in tables])
        if len(tables) > 1:
            refuse_repeats([(origin.name, [origin]) for origin in origins()])
        note_lookalikes(tables, [*stored, *map(names_in, (*points, *known))])
    kinds = tables[0].coordinates
    note_points([each for each in (*known, *points) if isinstance(each, Points)], kinds)
    if job.command == "loops":
        timed = kinds == POSITION and bool(known)
    else:  # several inputs are ordered, and their overlap is found, by time
        timed = kinds == POSITION or len(tables) + len(stored) > 1
    note_labels([each.links.source for each in tables], timed, options, job)
    return tables, origins(), points


def weighted(
    inputs: Sequence[Input], options: WeightOptions, job: Job
) -> tuple[list[Differences], list[Points]]:
    """Levelling and baselines with their weights, and the point tables among them."""
    tables, points, weights = [], [], set()
    for each in inputs:
        if isinstance(each, Levelling):
            way = options.weights or each.default_weights()
            weights.add(way)
            _note_classes(each, way, options, job)
            note_weights(each, way, job)
            tables.append(each.differences(way, options.sigma_km))
        elif isinstance(each, Baselines | Series):
            tables.append(each.differences())
        elif isinstance(each, Points):
            points.append(each)
        elif isinstance(each, Survey):
            raise InputError(f"{name_of(each)}: only tables of levelling or baselines serve here.")
        else:
            raise InputError(
                f"{name_of(each)} holds a solution or normal equations. Give it to `stack`."
            )
    job.used["weights"] = " and ".join(sorted(weights)) or None
    return tables, points


def normals_of(
    tables: Sequence[Differences], origins: Sequence[Origin], values: Sequence[GivenValues]
) -> NormalEquations:
    """The normal equations of some tables, with a priori values near the given ones."""
    equations = linearise(tables)
    given = given_values(equations.parameters, values)
    if isinstance(tables[0].links, Series):
        system = assemble(equations, 0, np.where(np.isnan(given), equations.apriori, given))
        return replace(system, has_datum=True, origins=tuple(origins), name=origins[0].name)
    system = assemble(equations, translations(equations.parameters), given)
    if np.isfinite(given).any():
        apriori = system.apriori + system.free_shift(given - system.apriori)
        system = replace(system, apriori=apriori, observed=(replace(equations, apriori=apriori),))
    return replace(system, origins=tuple(origins), name=origins[0].name)


def _note_classes(table: Levelling, weights: str, options: WeightOptions, job: Job) -> None:
    if table.sigma_km is None:
        return
    name = table.source.name
    if job.command == "loops" and (options.fgcs or getattr(options, "tolerance", None)):
        flag = "--tolerance" if getattr(options, "tolerance", None) else "--fgcs"
        notify(f"{name}: {flag} sets the tolerances, whatever a row's own order and class.")
    elif weights == "sigma":
        notify(f"{name}: the sigmas outrank order and class. --weights length uses those.")
    elif job.given.keys() & {"sigma_km", "fgcs"}:
        notify(f"{name}: a row's own order and class outrank --sigma-km and --fgcs.")
    elif (empty := np.isnan(table.sigma_km)).any():
        notify(f"{name}: --sigma-km weights {counted(int(empty.sum()), 'row')} without an order.")


def origin_of(table: Differences, options: WeightOptions) -> Origin:
    """What normal equations remember of a table."""
    links = table.links
    digests = links.source.sha256, links.fingerprint(), table.sketch()
    sigma_km = str(options.sigma_km) if isinstance(links, Levelling) else ""
    kind, units = SERIES if isinstance(links, Series) else "", links.source.units
    return Origin(
        links.source.name, *digests, *links.span(), sigma_km=sigma_km, units=units, kind=kind
    )
