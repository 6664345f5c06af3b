"""The words of the standard language, as plain data.

The sources are Tables 3 to 6 of Greisen & Calabretta (2002), "Paper I", the manual of
``pywcs.UnitConverter``, and the few words that WCSLIB has added since.
"""

from math import pi
from typing import NamedTuple


class Prefix(NamedTuple):
    """A metric prefix, which multiplies by ``10**exponent``."""

    name: str
    exponent: int


PREFIXES = {
    "y": Prefix("yocto", -24),
    "z": Prefix("zepto", -21),
    "a": Prefix("atto", -18),
    "f": Prefix("femto", -15),
    "p": Prefix("pico", -12),
    "n": Prefix("nano", -9),
    "u": Prefix("micro", -6),
    "m": Prefix("milli", -3),
    "c": Prefix("centi", -2),
    "d": Prefix("deci", -1),
    "da": Prefix("deca", 1),
    "h": Prefix("hecto", 2),
    "k": Prefix("kilo", 3),
    "M": Prefix("mega", 6),
    "G": Prefix("giga", 9),
    "T": Prefix("tera", 12),
    "P": Prefix("peta", 15),
    "E": Prefix("exa", 18),
    "Z": Prefix("zetta", 21),
    "Y": Prefix("yotta", 24),
}

#: The prefixes that each value of `Definition.prefixes` allows.
PREFIX_RULES = {
    "none": (),
    "all": tuple(PREFIXES),
    "large": tuple(p for p in PREFIXES if PREFIXES[p].exponent > 0),
    "small": tuple(p for p in PREFIXES if PREFIXES[p].exponent < 0),
}


class Definition(NamedTuple):
    """A unit: ``factor`` times the product of the powers in ``of``.

    A unit with nothing in ``of`` is a dimension of its own. The factor is text so
    that it is exact.
    """

    meaning: str
    prefixes: str
    factor: str
    of: dict[str, int]
    source: str = "Paper I"


UNITS = {
    "m": Definition("metre", "all", "1", {}),
    "g": Definition("gram", "all", "1e-3", {}),
    "s": Definition("second", "all", "1", {}),
    "rad": Definition("radian", "all", "1", {}),
    "sr": Definition("steradian", "all", "1", {"rad": 2}),
    "K": Definition("kelvin", "all", "1", {}),
    "A": Definition("ampere", "all", "1", {}),
    "mol": Definition("mole", "all", "1", {}),
    "cd": Definition("candela", "all", "1", {}),
    "Hz": Definition("hertz", "all", "1", {"s": -1}),
    "J": Definition("joule", "all", "1", {"N": 1, "m": 1}),
    "W": Definition("watt", "all", "1", {"J": 1, "s": -1}),
    "V": Definition("volt", "all", "1", {"J": 1, "C": -1}),
    "N": Definition("newton", "all", "1", {"kg": 1, "m": 1, "s": -2}),
    "Pa": Definition("pascal", "all", "1", {"N": 1, "m": -2}),
    "C": Definition("coulomb", "all", "1", {"A": 1, "s": 1}),
    "Ohm": Definition("ohm", "all", "1", {"V": 1, "A": -1}),
    "S": Definition("siemens", "all", "1", {"A": 1, "V": -1}),
    "F": Definition("farad", "all", "1", {"C": 1, "V": -1}),
    "Wb": Definition("weber", "all", "1", {"V": 1, "s": 1}),
    "T": Definition("tesla", "all", "1", {"Wb": 1, "m": -2}),
    "H": Definition("henry", "all", "1", {"Wb": 1, "A": -1}),
    "lm": Definition("lumen", "all", "1", {"cd": 1, "sr": 1}),
    "lx": Definition("lux", "all", "1", {"lm": 1, "m": -2}),
    "deg": Definition("degree of arc", "none", repr(pi / 180), {"rad": 1}),
    "arcmin": Definition("minute of arc", "none", "1/60", {"deg": 1}),
    "arcsec": Definition("second of arc", "none", "1/3600", {"deg": 1}),
    "mas": Definition("millisecond of arc", "none", "1/3600000", {"deg": 1}),
    "turn": Definition("full circle", "none", "360", {"deg": 1}, "WCSLIB"),
    "min": Definition("minute", "none", "60", {"s": 1}),
    "h": Definition("hour", "none", "3600", {"s": 1}),
    "d": Definition("day", "none", "86400", {"s": 1}),
    "a": Definition("Julian year", "large", "31557600", {"s": 1}),
    "yr": Definition("Julian year", "large", "31557600", {"s": 1}),
    "cy": Definition("Julian century", "none", "100", {"yr": 1}, "WCSLIB"),
    "eV": Definition("electronvolt", "all", "1.6021765e-19", {"J": 1}),
    "erg": Definition("erg", "none", "1e-7", {"J": 1}),
    "Ry": Definition("rydberg", "none", "13.605692", {"eV": 1}),
    "solMass": Definition("solar mass", "none", "1.9891e30", {"kg": 1}),
    "u": Definition("atomic mass unit", "none", "1.6605387e-27", {"kg": 1}),
    "solLum": Definition("solar luminosity", "none", "3.8268e26", {"W": 1}),
    "Angstrom": Definition("angstrom", "none", "1e-10", {"m": 1}),
    "solRad": Definition("solar radius", "none", "6.9599e8", {"m": 1}),
    "AU": Definition("astronomical unit", "none", "1.49598e11", {"m": 1}),
    "lyr": Definition("light year", "none", "9.460730e15", {"m": 1}),
    "pc": Definition("parsec", "large", "3.0857e16", {"m": 1}),
    "count": Definition("count", "none", "1", {}),
    "photon": Definition("photon", "none", "1", {"count": 1}),
    "adu": Definition("analogue-to-digital unit", "none", "1", {"count": 1}),
    "Jy": Definition("jansky", "all", "1e-26", {"W": 1, "m": -2, "Hz": -1}),
    "mag": Definition("stellar magnitude", "small", "1", {}),
    "R": Definition(
        "rayleigh",
        "all",
        repr(1e10 / (4 * pi)),
        {"photon": 1, "m": -2, "s": -1, "sr": -1},
    ),
    "Crab": Definition("flux of the Crab nebula", "none", "1", {}, "pywcs"),
    "G": Definition("gauss", "all", "1e-4", {"T": 1}),
    "pixel": Definition("pixel", "none", "1", {}),
    "voxel": Definition("voxel", "none", "1", {}),
    "barn": Definition("barn", "all", "1e-28", {"m": 2}),
    "D": Definition("debye", "none", f"1/{3 * 10**29}", {"C": 1, "m": 1}),
    "Sun": Definition("relative to the Sun", "none", "1", {}),
    "bin": Definition("bin", "none", "1", {}),
    "chan": Definition("detector channel", "none", "1", {"bin": 1}),
    "bit": Definition("bit", "large", "1", {}),
    "byte": Definition("byte", "large", "8", {"bit": 1}),
    "beam": Definition("beam area", "none", "1", {}),
}

#: The units whose values have been measured again, or rounded, since Paper I.
MEASURED_UNITS = (
    "eV",
    "Ry",
    "solMass",
    "u",
    "solLum",
    "solRad",
    "AU",
    "lyr",
    "pc",
    "D",
)

#: Second names that Paper I itself gives.
SHORT_NAMES = {"ct": "count", "ph": "photon", "pix": "pixel"}

#: The non-standard spellings that pywcs or WCSLIB translates. Case matters.
ALIASES = {
    "Angstrom": ("angstrom", "angstroms", "Angstroms"),
    "arcmin": ("arcmins", "ARCMIN", "ARCMINS"),
    "arcsec": ("arcsecs", "ARCSEC", "ARCSECS"),
    "beam": ("BEAM",),
    "byte": ("Byte",),
    "d": ("day", "days", "DAY", "DAYS"),
    "deg": (
        "degree",
        "degrees",
        "Deg",
        "Degree",
        "Degrees",
        "DEG",
        "DEGREE",
        "DEGREES",
    ),
    "GHz": ("GHZ",),
    "h": ("hr", "HR"),
    "Hz": ("hz", "HZ"),
    "Jy": ("JY",),
    "K": ("kelvin", "kelvins", "Kelvin", "Kelvins", "KELVIN", "KELVINS"),
    "kHz": ("KHZ",),
    "km": ("KM",),
    "m": (
        *("metre", "meter", "metres", "meters"),
        *("M", "METRE", "METER", "METRES", "METERS"),
    ),
    "MHz": ("MHZ",),
    "min": ("MIN",),
    "Ohm": ("ohm",),
    "Pa": ("pascal", "pascals", "Pascal", "Pascals", "PASCAL", "PASCALS"),
    "pixel": ("pixels", "PIXEL", "PIXELS"),
    "rad": ("radian", "radians", "RAD", "RADIAN", "RADIANS"),
    "s": ("sec", "second", "seconds", "SEC", "SECOND", "SECONDS"),
    "V": ("volt", "volts", "Volt", "Volts", "VOLT", "VOLTS"),
    "yr": ("year", "years", "YR", "YEAR", "YEARS"),
}

#: The aliases that take the prefixes of their unit.
PREFIXED_ALIASES = {"ohm": "Ohm", "Byte": "byte"}

#: What ``ctrl`` translates, each by its letter.
UNSAFE_TRANSLATIONS = {"S": "s", "H": "h", "D": "d"}

#: The functions that enclose a whole unit string. ``sqrt`` is only a power.
PAPER_FUNCTIONS = ("log", "ln", "exp")
TRIGONOMETRIC_FUNCTIONS = (
    *("sin", "cos", "tan"),
    *("asin", "acos", "atan"),
    *("sinh", "cosh", "tanh"),
)
