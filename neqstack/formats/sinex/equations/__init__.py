"""What SINEX means: equations, control and breaks from a file, and a file from a solution."""

from neqstack.formats.sinex.equations.events import breaks_from, known_post_seismic, post_seismic
from neqstack.formats.sinex.equations.frames import control_from_frame
from neqstack.formats.sinex.equations.freedom import with_free_motions
from neqstack.formats.sinex.equations.reading import normals_from
from neqstack.formats.sinex.equations.writing import sinex_from

__all__ = [
    "breaks_from",
    "control_from_frame",
    "known_post_seismic",
    "normals_from",
    "post_seismic",
    "sinex_from",
    "with_free_motions",
]
