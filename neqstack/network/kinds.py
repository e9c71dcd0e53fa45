"""The kinds of parameter. Those that SINEX knows carry its names."""

HEIGHT = ("HEIGHT",)  # m
GEOPOTENTIAL = ("GEOPOT",)  # gpu
POSITION = ("STAX", "STAY", "STAZ")  # geocentric, m
VELOCITY = ("VELX", "VELY", "VELZ")  # m/y
# The cosine and sine of the annual and of the semi-annual term: four geocentric vectors, m.
WAVES = tuple(tuple(f"A{k}{f}{axis}" for axis in "XYZ") for k in (1, 2) for f in ("COS", "SIN"))
SEASONAL = tuple(kind for wave in WAVES for kind in wave)
PHASE_EPOCH = "2015-01-01T00:00:00"  # from which their phase counts, in years of 365.25 days
LOCAL = ("X", "Y", "Z")  # in a local frame, m. A point may have only X and Y, or only Z.
ORIENTATION = "ORIENT"  # of a set of directions, gon

# What a network can be solved for, and what messages call it.
COORDINATES = {
    HEIGHT: "heights",
    GEOPOTENTIAL: "geopotential numbers",
    POSITION: "geocentric positions",
    **dict.fromkeys((LOCAL, LOCAL[:2], LOCAL[2:]), "local coordinates"),
}


# The columns of each kind of coordinate in point tables.
HEADERS = {
    HEIGHT: ("height_m",),
    GEOPOTENTIAL: ("geopotential_gpu",),
    POSITION: ("x_m", "y_m", "z_m"),
    LOCAL: ("x_m", "y_m", "z_m"),
    LOCAL[:2]: ("x_m", "y_m"),
    LOCAL[2:]: ("z_m",),
}

# Unknowns that only serve the model, and are no result. A station that an input may not share with
# the others gets coordinates of its own there, whose kinds have this prefix.
DETACHED = "~"
HELMERT = tuple(
    f"{rate}{motion}"
    for rate in ("HELMERT ", "HELMERT RATE ")
    for motion in ("TX", "TY", "TZ", "RX", "RY", "RZ", "SC")
)

_ANGLES = ("direction", "angle", "azimuth", "zenith", "itude")  # the ends of their kinds


def unit_of(kinds: tuple[str, ...]) -> str:
    """m or gpu."""
    return HEADERS[kinds][0].rsplit("_", 1)[1]


def small_unit(kind: str) -> str:
    """A thousandth of the unit of this kind of observation."""
    if kind.endswith(_ANGLES):
        return "mgon"
    return "mgpu" if kind in ("dc", "geopotential") else "mm"
