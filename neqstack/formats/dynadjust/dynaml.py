"""DynaML: the records of DNA as XML."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.errors import InputError
from neqstack.formats.content import Content
from neqstack.formats.dynadjust import gnss
from neqstack.formats.dynadjust.fields import (
    COORDINATES,
    COVARIANCES,
    HEIGHTS,
    SCALARS,
    SIGMA,
    STATIONS,
    Fields,
    Records,
)
from neqstack.formats.dynadjust.survey import survey_of
from neqstack.formats.xml import Element, parse_xml, root_name
from neqstack.network.source import Source
from neqstack.network.survey import Survey
from neqstack.notices import unused

Row = tuple[int, dict[str, str]]  # a line, and its texts by their tags

_STATION = {
    "Name": "name",
    "Constraints": "constraint",
    "Type": "coordinate type",
    **dict(zip(("XAxis", "YAxis", "Height"), COORDINATES, strict=True)),
    "HemisphereZone": "zone",
}
_HEAD = {
    "Type": "type",
    "Ignore": "ignore",
    **dict(zip(("First", "Second", "Third"), STATIONS, strict=True)),
    "Total": "count",
    "Value": "value",
    "StdDev": SIGMA,
    **dict(zip(("InstHeight", "TargHeight"), HEIGHTS, strict=True)),
    **dict(zip(("Vscale", "Pscale", "Lscale", "Hscale"), SCALARS, strict=True)),
    "ReferenceFrame": "frame",
}
_BODY = {name: name for name in ("value", *COVARIANCES)}
_REMARKS = {"Description", "Source", "Epoch", "EpochOfObservation", "MeasurementID", "ClusterID"}
# The tags that make up each body line.
_OWN = (("X", "SigmaXX"), ("Y", "SigmaXY", "SigmaYY"), ("Z", "SigmaXZ", "SigmaYZ", "SigmaZZ"))
_BETWEEN = tuple(("", f"m{row}1", f"m{row}2", f"m{row}3") for row in "123")
_MEMBERS, _BLOCKS = ("GPSBaseline", "Clusterpoint"), ("GPSCovariance", "PointCovariance")


def is_dynaml(content: Content) -> bool:
    """Whether a file is XML with DynaML's root."""
    return root_name(content) == "DnaXmlFormat"


def read_dynaml(content: Content, encoding: str | None = None) -> Survey:
    """Read a station, measurement or combined file."""
    root, reader = parse_xml(content, encoding), _Reader(Source(content.name, content.sha256))
    for element in root.children:
        if element.tag == "DnaStation":
            reader.station(element)
        elif element.tag == "DnaMeasurement":
            reader.measurement(element)
        else:
            raise reader.unsupported(element)
    heads, bodies = reader.fields(reader.heads, _HEAD), reader.fields(reader.bodies, _BODY)
    left = (unused(content.name, f"<{tag}>", "it is not read") for tag in sorted(reader.remarks))
    return survey_of(
        replace(reader.source, unused=tuple(left)),
        "DynaML",
        root.attrib.get("referenceframe", "").strip(),
        reader.fields(reader.stations, _STATION),
        Records(heads, bodies, np.diff(np.array([*reader.tops, len(bodies)]))),
    )


class _Reader:
    """Lays elements out as the lines that DNA would have."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.stations: list[Row] = []
        self.heads: list[Row] = []
        self.bodies: list[Row] = []
        self.remarks: set[str] = set()
        self.tops: list[int] = []  # where each head's body lines start

    def station(self, element: Element) -> None:
        texts = self._texts(element.children, _STATION, ("StationCoord",))
        for child in element.children:
            if child.tag == "StationCoord":
                texts = self._texts(child.children, _STATION) | texts
        self.stations.append((element.line, texts))

    def measurement(self, element: Element) -> None:
        letter = next((c.text.strip().upper() for c in element.children if c.tag == "Type"), "")
        if letter in gnss.TYPES:
            self._vectors(element, letter)
            return
        nested = ("Directions",) if letter == "D" else ()
        self._head(element.line, self._texts(element.children, _HEAD, nested) | {"Type": letter})
        for child in element.children:
            if child.tag in nested:
                texts = self._texts(child.children, ("Ignore", "Target", "Value", "StdDev"))
                self._head(child.line, texts | {"Type": "D", "Third": texts.get("Target", "")})

    def fields(self, rows: Sequence[Row], names: Mapping[str, str]) -> Fields:
        columns = {
            name: pa.array([texts.get(tag, "") for _, texts in rows], pa.string())
            for tag, name in names.items()
        }
        return Fields(self.source, np.array([line for line, _ in rows], dtype=np.int64), columns)

    def unsupported(self, element: Element) -> InputError:
        return InputError(
            f"{self.source.at(element.line)}: the element <{element.tag}> is not supported here, "
            "or stands twice. Correct it, or remove it."
        )

    def _vectors(self, element: Element, letter: str) -> None:
        """Members are not wrapped: each one's stations stand before its numbers."""
        own = ("First", "Second", *_MEMBERS)
        shared = self._texts(element.children, (*_HEAD, "Coords"), own) | {"Type": letter}
        if letter == "Y":
            shared["Second"] = shared.get("Coords", "")
        before = len(self.heads)
        stations: list[Element] = []
        for child in element.children:
            if child.tag in _MEMBERS:
                line = stations[0].line if stations and len(self.heads) > before else element.line
                named = self._texts(stations, own)
                self._head(line, named | shared)
                self._body(child, _OWN, _BLOCKS)
                for block in child.children:
                    if block.tag in _BLOCKS:
                        self._body(block, _BETWEEN)
                stations = []
            elif child.tag in own:
                stations.append(child)
        if stations or len(self.heads) == before:
            self._head(element.line, shared)  # it has no numbers, and is refused as cut short

    def _head(self, line: int, texts: dict[str, str]) -> None:
        self.heads.append((line, texts))
        self.tops.append(len(self.bodies))

    def _body(
        self, element: Element, lines: Sequence[Sequence[str]], nested: Collection[str] = ()
    ) -> None:
        texts = self._texts(element.children, {tag for line in lines for tag in line}, nested)
        for tags in lines:
            row = {name: texts.get(tag, "") for name, tag in zip(_BODY, tags, strict=False)}
            self.bodies.append((element.line, row))

    def _texts(
        self, elements: Sequence[Element], known: Collection[str], nested: Collection[str] = ()
    ) -> dict[str, str]:
        texts: dict[str, str] = {}
        for each in elements:
            if each.tag in _REMARKS and each.text.strip():
                self.remarks.add(each.tag)
            if each.tag in nested or each.tag in _REMARKS:
                continue
            if each.tag not in known or each.tag in texts or each.children:
                raise self.unsupported(each)
            texts[each.tag] = each.text.strip()
        return texts
