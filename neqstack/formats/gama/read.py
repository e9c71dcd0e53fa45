"""From a .gkf file to a survey."""

from dataclasses import replace

from neqstack.formats.content import Content
from neqstack.formats.gama.document import Document
from neqstack.formats.gama.groups import Groups
from neqstack.formats.gama.points import Declarations
from neqstack.formats.gama.selection import measurements_of
from neqstack.formats.xml import Element, parse_xml, root_name
from neqstack.network.measurements import LAST_ANGLE, Kind
from neqstack.network.source import Source
from neqstack.network.survey import Survey

_ROOTS = ("gama-local", "gama-xml")
_AXES = ("ne", "sw", "es", "wn", "en", "nw", "se", "ws")
_SENSES = ("left-handed", "right-handed")


def is_gama(content: Content) -> bool:
    """Whether the root element is that of gama-local's input."""
    return root_name(content) in _ROOTS


def read_gama(content: Content, encoding: str | None = None) -> Survey:
    """The observations in gon and metres, and the points in the file's own axes."""
    document, root = Document(content.name), parse_xml(content, encoding)
    if root.tag not in _ROOTS:
        raise document.error(root.line, f"<{root.tag[:40]}> is no input of Gama's <gama-local>.")
    document.check(root)
    if len(root.children) != 1:
        raise document.error(root.line, f"<{root.tag}> must hold exactly one <network>.")
    (network,) = root.children
    axes = document.choice(network, "axes-xy", _AXES, "ne")
    anticlockwise = document.choice(network, "angles", _SENSES, _SENSES[0]) == _SENSES[1]

    points, sigmas = Declarations(document), "aposteriori"
    groups = Groups(document, points)
    for block in network.children:
        if block.tag == "parameters":
            sigmas = document.choice(block, "sigma-act", ("apriori", "aposteriori"), sigmas)
            if "sigma-apr" in block.attrib:
                groups.sigma_km = document.positive(block, "sigma-apr")
        for element in block.children:
            if element.tag == "point":
                points.declare(element)
            else:
                groups.add(element, block)
    measurements = measurements_of(groups)
    if measurements is None and not points.points:
        raise document.error(network.line, "<network> holds no point and no observation.")
    points.note_changes()
    _refuse_reduction(document, network, groups)

    reading = (
        ("format", "GNU Gama XML"),
        ("axes", axes),
        ("angles", "anticlockwise" if anticlockwise else "clockwise"),
    )
    notices = tuple(document.notices)
    source = Source(content.name, content.sha256, notices, reading, unused=document.unread())
    if measurements is not None:
        measurements = replace(measurements, source=source)
    return Survey(
        source, "GNU Gama", measurements, points.table(source), axes, anticlockwise, sigmas=sigmas
    )


def _refuse_reduction(document: Document, network: Element, groups: Groups) -> None:
    """With `latitude` or `ellipsoid`, Gama reduces angles between points that have heights."""
    asking = [each for each in network.children if each.attrib.keys() & {"latitude", "ellipsoid"}]
    if not asking:
        return
    cause = "latitude and ellipsoid in <parameters> ask for a reduction to the ellipsoid, which is"
    kinds = {row.kind for row in groups.rows}
    if Kind.ZENITH in kinds or (groups.points.has_heights and any(k <= LAST_ANGLE for k in kinds)):
        raise document.error(
            asking[0].line, f"{cause} not supported. Remove them to adjust in flat space."
        )
    document.notice(asking[0].line, f"{cause} not made. The network is adjusted in flat space.")
