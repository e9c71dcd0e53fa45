"""The units that a header may carry, each with its factor to the unit used inside.

Units are spelt as `headers.squeeze` leaves them: m/s² is "ms2".
"""

import math

Units = dict[str, float]


def _spelt(factors: dict[str, float]) -> Units:
    return {word: factor for words, factor in factors.items() for word in words.split()}


_METRE = "m metre metres meter meters"
_MILLIMETRE = "mm millimetre millimetres millimeter millimeters"
_KILOMETRE = "km kilometre kilometres kilometer kilometers"
# A plain foot is read as the international one. The US survey foot is 2 ppm longer.
_PLAIN_FOOT = "ft feet foot prime"
PLAIN_FEET = frozenset(_PLAIN_FOOT.split())
FOOT, SURVEY_FOOT = 0.3048, 1200 / 3937
_FEET = _spelt(
    {
        f"ift intft intlft ftint ftintl internationalfeet internationalfoot {_PLAIN_FOOT}": FOOT,
        "usft ftus sft usfeet usfoot ussurveyfeet ussurveyfoot ussurveyft surveyfeet": SURVEY_FOOT,
    }
)

# No km here: `sigma_km` usually means mm/√km, and must not pass for a sigma.
SMALL_METRES = _spelt({_MILLIMETRE: 1e-3, _METRE: 1.0, "cm": 1e-2, "dm": 0.1, "um μm": 1e-6})
METRES = _spelt({_METRE: 1.0, _MILLIMETRE: 1e-3, "cm": 1e-2, "dm": 0.1, _KILOMETRE: 1e3})
IMPERIAL = frozenset((*_FEET, "mi", "mile", "miles", "ft2", "ift2", "usft2"))
SMALL_METRES |= _FEET
METRES |= _FEET
KILOMETRES = _spelt({_KILOMETRE: 1.0, _METRE: 1e-3, "mi mile miles": 1.609344})
KILOMETRES |= {word: factor / 1000 for word, factor in _FEET.items()}
SQUARE_METRES = _spelt({"m2": 1.0, "mm2": 1e-6, "cm2": 1e-4, "ft2 ift2": FOOT**2})
SQUARE_METRES |= {"usft2": SURVEY_FOOT**2}
GPU = _spelt({"gpu kgalm": 1.0, "mgpu": 1e-3, "m2s2": 0.1})
DEGREES = _spelt({"deg degree degrees dd dms d": 1.0, "gon grad": 0.9, "rad": 180 / math.pi})
# With a hemisphere, as in lon (°W).
DEGREES |= {
    word + side: 1.0
    for word in ("deg", "degrees")
    for side in ("n", "s", "e", "w", "north", "south", "east", "west")
}
_DEGREE = 400 / 360  # in gon
ANGLES = _spelt({"gon grad": 1.0, "deg degree degrees dms d": _DEGREE, "rad": 200 / math.pi})
SMALL_ANGLES = _spelt(
    {
        "mgon": 1e-3,
        "cc": 1e-4,
        "arcsec arcsecond arcseconds sec primes": _DEGREE / 3600,
        "gon grad": 1.0,
    }
    | {"deg degree degrees": _DEGREE, "mrad": 0.2 / math.pi, "rad": 200 / math.pi}
)
DEFLECTION = {"arcsec": SMALL_ANGLES["arcsec"]} | SMALL_ANGLES
ACCELERATION = _spelt({"mgal": 1e-5, "gal": 1e-2, "ms2": 1.0, "ugal μgal": 1e-8})
VELOCITY = _spelt(
    {"myr my ma myear mperyear mperyr": 1.0, "mmyr mmy mma mmyear mmperyear mmperyr": 1e-3}
)
RATIO = _spelt({"1": 1.0, "percent": 0.01})

# Words that are taken for a unit even without brackets, also where they cannot be used.
ALL = frozenset().union(
    *(SMALL_METRES, METRES, SQUARE_METRES, GPU, DEGREES, ACCELERATION, VELOCITY),
    ("ft", "feet", "foot", "usft", "ftus", "ft2", "in", "inch", "inches", "yd", "mi", "miles"),
    ("km2", "nm", "ppm", "dms", "mmkm", "mmsqrtkm", "mmperkm"),
) - {"d"}
STATED = ALL.union(SMALL_ANGLES, KILOMETRES)
