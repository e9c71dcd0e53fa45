"""Which of the things that options act on a job has."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from neqstack.geodesy.frames import Curved, Flat
from neqstack.inputs.observations import Observations
from neqstack.network.kinds import POSITION
from neqstack.network.levelling import Levelling
from neqstack.network.measurements import Kind
from neqstack.network.points import Points
from neqstack.options.jobs import ObservationOptions, WeightOptions
from neqstack.options.subjects import Subject

_DISTANCES = (Kind.SLOPE, Kind.DISTANCE, Kind.CHORD, Kind.ARC, Kind.SEA_LEVEL_ARC)


def subjects_of(
    read: Sequence[Any], observed: Observations, kinds: tuple[str, ...], options: ObservationOptions
) -> set[Subject]:
    """Those that the inputs and the control show, as they were `read`."""
    frame = observed.setting.frame if observed.setting else None
    rows = [each.kind for each in observed.tables] if observed.setting else []
    zeniths = any(np.isin(each, (Kind.ZENITH, Kind.VERTICAL_ANGLE)).any() for each in rows)
    found = {
        Subject.DISTANCES: any(np.isin(each, _DISTANCES).any() for each in rows),
        Subject.ZENITHS: zeniths,
        Subject.RADIUS: (zeniths and options.refraction != 0)
        or (options.earth == "sphere" and frame is not None),
        Subject.GEOCENTRIC_SURVEY: isinstance(frame, Curved),
        Subject.LOCAL_SURVEY: isinstance(frame, Flat),
    }
    return subjects_in_tables(read, kinds, options) | {each for each in found if found[each]}


def subjects_in_tables(
    read: Sequence[Any], kinds: tuple[str, ...], options: WeightOptions
) -> set[Subject]:
    """Those of reading and of levelling."""
    points = [each for each in read if isinstance(each, Points)]
    levelling = [each for each in read if isinstance(each, Levelling)]
    weights = {options.weights or each.default_weights() for each in levelling}
    sources = [getattr(each, "links", each) for each in read]
    topics = {topic for s in sources if hasattr(s, "source") for topic, _ in s.source.reading}
    breaks = getattr(options, "discontinuities", None) is not None
    found = {
        Subject.TABLES: "columns" in topics or breaks,
        Subject.DATES: "dates" in topics or breaks,
        Subject.LEVELLING: bool(levelling),
        Subject.LENGTHS: bool(weights - {"sigma"}) or any(t.length_km is not None for t in points),
        Subject.LATITUDES: kinds == POSITION or getattr(options, "geojson", False),
    }
    return {subject for subject, present in found.items() if present}
