"""Tables of levelled height or geopotential differences."""

import numpy as np
import pyarrow.compute as pc

from neqstack.arrays import Floats
from neqstack.formats.tables import units
from neqstack.formats.tables.fields import LENGTH, sigma_field
from neqstack.formats.tables.grid import quoted, rows_at
from neqstack.formats.tables.headers import Field, Vocabulary
from neqstack.formats.tables.layout import Kind
from neqstack.formats.tables.links import LINK_FIELDS, link_columns
from neqstack.formats.tables.table import Table
from neqstack.network.fgcs import STANDARDS, standard_named
from neqstack.network.levelling import Levelling

FIELDS = (
    *LINK_FIELDS,
    Field(
        "dh",
        "delta_h delta_height d_height height_difference height_diff h_diff diff_h "
        "elevation_difference elevation_diff elev_diff",
        loose="dh_fore dh_forward dh_fwd fore_dh forward_dh",
        units=units.METRES,
        bare="m",
    ),
    Field(
        "dh_back",
        "dh_backward dh_bwd dh_return dh_reverse back_dh backward_dh return_dh",
        units=units.METRES,
        bare="m",
    ),
    Field("dc", "delta_c geopotential_difference geopotential_diff", units=units.GPU),
    sigma_field("dh", "dc", "h"),
    LENGTH,
    Field("order", "fgcs fgcs_order order_class"),
    Field("class", "fgcs_class"),
)
_RUNS_AGREE = 0.012  # m/√km: the FGCS's tolerance for third order
_LONG, _TOO_LONG = 100.0, 1000.0  # km: for the median section, and for any
_MOST_SPELLINGS = 1000  # of the five orders and classes in one table


def build(table: Table) -> Levelling:
    geopotential = table.has("dc")
    if geopotential and table.has("dh"):
        height, potential = table.header("dh"), table.header("dc")
        raise table.header_error(
            f"the columns {height!r} and {potential!r} both give the difference. "
            f'Remove one, or give --columns "{potential}=ignore".'
        )
    links = link_columns(table)
    difference = table.numbers("dc" if geopotential else "dh")
    sigma = _sigma(table, geopotential) if table.has("sigma") else None
    length = None
    if table.has("length"):
        if sigma is not None and table.unit("length") is None:
            table.set_aside("length", notice="it has no unit. Call it length_km or length_m.")
        else:
            length = table.numbers("length", may_be_empty=True)
            _note_long_sections(table, length)
    discrepancy = None
    if table.has("dh_back") and not geopotential:
        difference, discrepancy = _mean_of_runs(table, difference, length)
    sigma_km = _sigma_km(table)
    return Levelling(
        source=table.source(),
        **links,
        difference=difference,
        geopotential=geopotential,
        sigma=sigma,
        length_km=length,
        sigma_km=sigma_km,
        discrepancy=discrepancy,
    )


def _note_long_sections(table: Table, length_km: Floats) -> None:
    """Metres taken for km make every sigma and tolerance 32 times too large."""
    long = length_km > _LONG
    if 2 * long.sum() <= (length_km > 0).sum():
        long = length_km > _TOO_LONG
    if long.any():
        cause = "Check the unit."
        if units.KILOMETRES.get(table.unit("length") or "") == 1:
            cause = "If those are metres, give them as length_m."
        table.account.notice(
            None,
            f"{table.header('length')} gives sections of up to {length_km[long].max():,.0f} km in "
            f"{rows_at(table.lines[long])}, and weights and tolerances may rest on that. {cause}",
        )


def _mean_of_runs(table: Table, fore: Floats, length_km: Floats | None) -> tuple[Floats, Floats]:
    """And their discrepancy. The back run has the opposite sign, unless the table shows not."""
    back, header = table.numbers("dh_back", may_be_empty=True), table.header("dh_back")
    if np.nansum(fore * back) > 0:
        table.account.notice(None, f"{header} has the fore run's sign, and is taken as turned.")
    else:
        back = -back
    apart = np.abs(fore - back) > _RUNS_AGREE * np.sqrt(
        np.fmax(1.0, 1.0 if length_km is None else length_km)
    )
    table.refuse_cells(
        "dh_back",
        apart & (np.abs(fore + back) < np.abs(fore - back) / 2),
        "with another rule for its sign than the other rows. Correct it.",
    )
    if apart.any():
        table.account.notice(
            None,
            f"the fore and back runs differ by more than {1000 * _RUNS_AGREE:g} mm·√km in "
            f"{rows_at(table.lines[apart])}. Their mean is used all the same.",
        )
    return np.where(np.isnan(back), fore, (fore + back) / 2), fore - back


def _sigma(table: Table, geopotential: bool) -> Floats:
    """Sigmas in the unit of the differences."""
    sigma = table.sigmas("sigma", may_be_empty=True)
    if (table.unit("sigma") in units.GPU) == geopotential:
        return sigma
    if not geopotential:
        raise table.header_error(
            f"{table.header('sigma')} is a geopotential, but {table.header('dh')} is a height. "
            "Give sigma_mm, or dc_gpu."
        )
    # The same rule as for weights from lengths, so that the two can be mixed.
    table.account.notice(
        None,
        f"in {table.header('sigma')}, 1 mm was taken as 0.001 gpu. "
        "Give sigma_gpu to set the sigmas exactly.",
    )
    return sigma


def _sigma_km(table: Table) -> Floats | None:
    """The mm/√km of each row's FGCS order and class."""
    if not table.has("order"):
        table.set_aside("class", notice="an FGCS class needs the column order beside it.")
        return None
    cells = [table.text(each).fill_null("") for each in ("order", "class") if table.has(each)]
    encoded = pc.utf8_trim_whitespace(pc.binary_join_element_wise(*cells, " ")).dictionary_encode()
    texts, index = encoded.dictionary, encoded.indices.to_numpy()
    sigmas, unknown = np.full(len(texts), np.nan), np.zeros(len(texts), dtype=bool)
    for place, text in enumerate(texts[:_MOST_SPELLINGS].to_pylist()):
        if name := standard_named(text):
            sigmas[place] = STANDARDS[name].sigma
        unknown[place] = text and not name
    unknown[_MOST_SPELLINGS:] = True
    choices = f"The FGCS has the orders and classes {', '.join(STANDARDS)}."
    if unknown.any() and not table.has("class"):  # it may just number the rows
        text = quoted(texts[int(unknown.argmax())])
        table.set_aside("order", notice=f"{text} is no order with its class. {choices}")
        return None
    table.refuse(
        unknown[index],
        lambda row: (
            f"{quoted(texts[int(index[row])])} is an unknown order and class. {choices} "
            'Correct it, or give --columns "order=ignore".'
        ),
    )
    return sigmas[index]


KIND = Kind("levelling", Vocabulary(FIELDS), ("from", "to"), (("dh",), ("dc",)), build)
