"""Lists of station coordinates: Bernese's CRD and VEL, and the SSC tables of the ITRF and EPN."""

from neqstack.formats.lists.bernese import is_bernese, read_bernese
from neqstack.formats.lists.ssc import is_ssc, read_ssc

__all__ = ["is_bernese", "is_ssc", "read_bernese", "read_ssc"]
