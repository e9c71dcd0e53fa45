"""The records of one file, in either format, as a Survey."""

from dataclasses import replace

from neqstack.arrays import Mask
from neqstack.errors import InputError, counted
from neqstack.formats.dynadjust import gnss, terrestrial
from neqstack.formats.dynadjust.fields import Fields, Records
from neqstack.formats.dynadjust.rows import joined
from neqstack.formats.dynadjust.stations import geoid_of, stations_of
from neqstack.network.source import Source
from neqstack.network.survey import Pending, Survey
from neqstack.notices import unused


def survey_of(
    source: Source,
    form: str,
    frame: str,
    stations: Fields | None = None,
    records: Records | None = None,
    geoid: Fields | None = None,
) -> Survey:
    """`frame` is the reference frame in the file's header, and may be blank."""
    if not (stations or geoid or (records and records.heads)):
        raise InputError(f"{source.name}: the file holds no records. Export it again.")
    points, measurements, pending = None, None, Pending()
    frames: list[str] = []
    notices: list[str] = []
    left: list[str] = []
    if geoid:
        points = geoid_of(geoid, notices)
    if stations:
        points, above_geoid = stations_of(stations, notices)
        pending, frames = replace(pending, stations_above_geoid=above_geoid), [frame]
    if records and records.heads:
        heads, is_vector = records.heads, _is_vector(records)
        vectors = gnss.vectors_of(
            Records(heads.take(is_vector), records.bodies, records.below[is_vector]), notices
        )
        others, ignored = terrestrial.terrestrial_rows(heads.take(~is_vector))
        if len(idle := terrestrial.idle_heights(heads)):
            what = f"instrument and target heights of {counted(len(idle), 'record')}"
            why = "they serve only the types S, V and Z"
            warning = f"{source.at(idle[0])}: the {what} are not used, because {why}."
            left.append(unused(source.name, what, why, warning))
        measurements = joined(source, vectors.rows, others)
        pending = replace(pending, vectors_above_geoid=vectors.above_geoid, scalars=vectors.scalars)
        frames += [each or frame for each in vectors.frames]
        if ignored := ignored + vectors.ignored:
            what = counted(ignored, "record")
            warning = f"{source.name}: {what} marked as ignored, and left out."
            left.append(unused(source.name, what, "marked as ignored", warning))
    said = (*source.notices, *(f"{source.name}: {each}" for each in notices), *left)
    return Survey(
        replace(source, notices=said),
        form,
        measurements,
        points,
        axes="geocentric",
        parallel_heights=True,
        reference_frames=tuple(dict.fromkeys(each.upper() for each in frames if each)),
        pending=pending,
    )


def _is_vector(records: Records) -> Mask:
    heads = records.heads
    is_vector = heads.is_in("type", *gnss.TYPES)
    heads.refuse(
        ~(is_vector | heads.is_in("type", *terrestrial.TYPES)),
        "is not a supported measurement. Correct it, or remove the record.",
        "type",
    )
    heads.refuse(
        ~is_vector & (records.below > 0),
        "the line after this record names no station. Complete it, or remove it.",
    )
    return is_vector
