"""SINEX, the exchange format of space geodesy: versions 0.05 to 2.02 in, and 2.02 out."""

from neqstack.formats.sinex.blocks import is_sinex
from neqstack.formats.sinex.describe import describe_sinex
from neqstack.formats.sinex.read import read_sinex
from neqstack.formats.sinex.write import write_sinex

__all__ = ["describe_sinex", "is_sinex", "read_sinex", "write_sinex"]
