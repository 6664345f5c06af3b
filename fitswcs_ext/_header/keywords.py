"""The one table of coordinate keywords, in every spelling.

In a template, i and j are axes, n and k are columns, m is a parameter number
and a is the letter. The first template of a form is written for the primary
description, and the first that has a letter for an alternate; the rest are only
read. Those after a bar are slips that producers make.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from .._wcs.description import Param
from .._wcs.errors import CoordinateError


class Form(StrEnum):
    """The ways in which FITS attaches a WCS to data. The values are stored."""

    IMAGE = "image"
    ARRAY = "array"  # an array in each cell of a column
    PIXEL = "pixel"  # a pixel list, with a column for each axis
    ROWS = "rows"  # a table that gives each row the WCS of an image elsewhere
    TABLE = "table"  # of a keyword that array columns and pixel lists share


@dataclass(frozen=True)
class Keyword:
    """One parameter: its type and its templates in each form."""

    name: str
    type: type
    image: str = ""
    array: str = ""
    pixel: str = ""


def _per_axis(name: str, kind: type, long: str, short: str, slips: str = "") -> Keyword:
    """A keyword whose table forms are a four-letter and a three-letter stem."""
    stems = f"{long}n {short}na {long}na"
    if len(name) == 5 and name.startswith(
        long
    ):  # CNAME, CRDER: the short one is standard
        stems = stems if name in ("CTYPE", "CUNIT") else f"{short}na {long}na"
    table = f"{stems} | {name}na {slips}".split()
    array, pixel = (" ".join(s if s == "|" else p + s for s in table) for p in "iT")
    return Keyword(name, kind, f"{name}ia", array, pixel)


def _shared(name: str, kind: type, table: str = "", image: str = "") -> Keyword:
    """A keyword of the whole description, spelt alike in both kinds of table."""
    return Keyword(name, kind, image or name + "a" * table.endswith("a"), table, table)


KEYWORDS = {
    keyword.name: keyword
    for keyword in [
        _per_axis("CTYPE", str, "CTYP", "CTY"),
        _per_axis("CUNIT", str, "CUNI", "CUN"),
        _per_axis("CRVAL", float, "CRVL", "CRV"),
        _per_axis("CDELT", float, "CDLT", "CDE", slips="CDLna"),
        _per_axis("CRPIX", float, "CRPX", "CRP"),
        _per_axis("CNAME", str, "CNAM", "CNA"),
        _per_axis("CRDER", float, "CRDE", "CRD"),
        _per_axis("CSYER", float, "CSYE", "CSY"),
        _per_axis("CZPHS", float, "CZPH", "CZP"),
        _per_axis("CPERI", float, "CPER", "CPR"),
        Keyword(
            "CROTA",
            float,
            "CROTAi CROTAia",
            "iCROTn iCROTna | iCROTAn",
            "TCROTn TCROTna | TCROTAn",
        ),
        Keyword("PC", float, "PCi_ja | PC00i00j PC0i_0j", "ijPCna", "TPn_ka TPCn_ka"),
        Keyword("CD", float, "CDi_ja | CD00i00j CD0i_0j", "ijCDna", "TCn_ka TCDn_ka"),
        Keyword("PV", float, "PVi_ma", "iVn_ma iPVn_ma", "TVn_ma TPVn_ma"),
        Keyword("PVX", list, array="iVn_Xa"),
        Keyword("PS", str, "PSi_ma", "iSn_ma iPSn_ma", "TSn_ma TPSn_ma"),
        Keyword("WCSAXES", int, "WCSAXESa", "WCAXna"),
        Keyword("WCSNAME", str, "WCSNAMEa", "WCSNna TWCSna", "TWCSna WCSNna WCSna"),
        Keyword("WCST", str, array="WCSTna"),
        Keyword("WCSX", str, array="WCSXna"),
        _shared("LONPOLE", float, "LONPna"),
        _shared("LATPOLE", float, "LATPna"),
        _shared("EQUINOX", float, "EQUIna", "EQUINOXa EPOCH"),
        _shared("RADESYS", str, "RADEna", "RADESYSa RADECSYS"),
        _shared("MJD-OBS", float, "MJDOBn", "MJD-OBS MJD_OBS"),
        _shared("DATE-OBS", str, "DOBSn"),
        _shared("MJD-AVG", float, "MJDAn"),
        _shared("DATE-AVG", str, "DAVGn"),
        _shared("RESTFRQ", float, "RFRQna", "RESTFRQa RESTFREQ"),
        _shared("RESTWAV", float, "RWAVna"),
        _shared("SPECSYS", str, "SPECna"),
        _shared("SSYSOBS", str, "SOBSna"),
        _shared("SSYSSRC", str, "SSRCna"),
        _shared("VELOSYS", float, "VSYSna"),
        _shared("ZSOURCE", float, "ZSOUna"),
        _shared("VSOURCE", float, "VSOUna"),
        _shared("VELANGL", float, "VANGna"),
        _shared("VELREF", float),
        _shared("VELDEF", str),
        *(_shared(f"OBSGEO-{c}", float, f"OBSG{c}n") for c in "XYZ"),
        _shared("OBSGEO-L", float, "OBSGLn", "OBSGEO-L SITELONG"),
        _shared("OBSGEO-B", float, "OBSGBn", "OBSGEO-B SITELAT"),
        _shared("OBSGEO-H", float, "OBSGHn", "OBSGEO-H SITEELEV"),
        _shared("TREFPOS", str, "TRPOSn"),
        _shared("TREFDIR", str, "TRDIRn"),
        _shared("TIMEOFFS", float, image="TIMEOFFS TIMEZERO"),
        *(_shared(name, float) for name in ("TIMEZERI", "TIMEZERF")),
        _shared("JDREFI", float, image="JDREFI BJDREFI"),
        _shared("JDREFF", float, image="JDREFF BJDREFF"),
        *(_shared(name, float) for name in ("MJDREF", "MJDREFI", "MJDREFF", "JDREF")),
        *(_shared(name, str) for name in ("TIMESYS", "TIMEUNIT", "DATEREF", "PLEPHEM")),
    ]
}

# The parameters that say where pixels are; the rest qualify them.
GEOMETRY = frozenset(
    "CTYPE CRVAL CDELT CRPIX CROTA PC CD PV PVX PS WCSX VALUES".split()
)

# Cards that belong to a column by its number, and are no part of a description.
COLUMN_CARD = re.compile(
    r"(TLMIN|TLMAX|TDMIN|TDMAX|TDBIN|TMATX|CREF|TCOMM|TDESC|TUCD|TBUCD|TUTYP|TXMAX"
    r"|TALEN|OPTIC|TDRPX|TDDLT|TDNULL"  # of HEASoft and CIAO
    r"|TTYPE|TFORM|TUNIT|TNULL|TSCAL|TZERO|TDISP|TBCOL|TDIM)([1-9]\d{0,2})"
)


class Address(NamedTuple):
    """What a keyword stands for.

    In a pixel list the axes of ``param`` are column numbers. A keyword that
    both kinds of table share has the form "table".
    """

    form: Form
    param: Param
    column: int  # 0 in an image
    key: str
    rank: int  # of the spelling; the lowest is the standard one
    is_slip: bool


def _templates(keyword: Keyword, form: Form) -> list[tuple[str, bool]]:
    standard, _, slips = getattr(keyword, form).partition("|")
    return [(t, False) for t in standard.split()] + [(t, True) for t in slips.split()]


def _pattern(template: str, form: Form) -> re.Pattern[str]:
    narrow = form is Form.ARRAY or "0i" in template
    axis, column = "[1-9]" if narrow else r"[1-9]\d?", r"[1-9]\d{0,2}"
    fields = {
        "i": axis,
        "j": axis,
        "n": column,
        "k": column,
        "m": r"\d|[1-9]\d",
        "a": "[A-Z]?",
    }
    return re.compile(
        re.sub("[a-z]", lambda f: f"(?P<{f[0]}>{fields[f[0]]})", template)
    )


def _stem(text: str) -> str:
    return text.lstrip("0123456789ij")[:1]


def _index() -> dict[str, list[tuple[re.Pattern[str], Form, str, int, bool]]]:
    """The patterns by first letter, so that a card meets only a few of them."""
    index = defaultdict(list)
    for keyword in KEYWORDS.values():
        seen = set()
        for form in (Form.IMAGE, Form.ARRAY, Form.PIXEL):
            for rank, (template, is_slip) in enumerate(_templates(keyword, form)):
                shared = form is Form.ARRAY and template in keyword.pixel.split()
                if template not in seen:
                    seen.add(template)
                    index[_stem(template)].append(
                        (
                            _pattern(template, form),
                            Form.TABLE if shared else form,
                            keyword.name,
                            rank,
                            is_slip,
                        )
                    )
    return dict(index)


_INDEX = _index()


@lru_cache(maxsize=8192)
def address_of(keyword: str) -> Address | None:
    """What an upper-case keyword stands for, if it is a coordinate keyword."""
    for pattern, form, name, rank, is_slip in _INDEX.get(_stem(keyword), ()):
        if match := pattern.fullmatch(keyword):
            fields = match.groupdict()
            key = fields.pop("a", "") or " "
            number = {field: int(text) for field, text in fields.items()}
            on_axis = form is Form.PIXEL and "i" in KEYWORDS[name].image
            i = number["n"] if on_axis else number.get("i", 0)
            j = number.get("j") or number.get("k") or number.get("m", 0)
            return Address(
                form, Param(name, i, j), number.get("n", 0), key, rank, is_slip
            )
    return None


def spell(
    form: Form, param: Param, key: str = " ", columns: tuple[int, ...] = ()
) -> str:
    """The standard keyword, of whatever length; empty if that form has none.

    ``columns`` are the numbers of an array column, or of a pixel list's axes.
    """
    keyword = KEYWORDS.get(param.name)
    templates = (
        [t for t, is_slip in _templates(keyword, form) if not is_slip]
        if keyword
        else []
    )
    if not templates:
        return ""
    lettered = [template for template in templates if template.endswith("a")]
    template = lettered[0] if key != " " and lettered else templates[0]
    fields = {"i": param.i, "j": param.j, "m": param.j, "a": key.strip()}
    fields |= {"n": "n", "k": "k"}
    if columns:
        fields["n"] = columns[param.i - 1 if form is Form.PIXEL and param.i else 0]
        if "k" in template:
            fields["k"] = columns[param.j - 1]
    return re.sub("[a-z]", lambda field: str(fields[field[0]]), template)


def has_letter(name: str) -> bool:
    """Whether each alternate has this parameter to itself."""
    return name not in KEYWORDS or "a" in KEYWORDS[name].image + KEYWORDS[name].array


def checked_letter(key: object) -> str:
    """The letter of a description: blank for the primary one, else A to Z."""
    if isinstance(key, str) and re.fullmatch(r" ?|[A-Za-z]", key):
        return key.upper() or " "
    raise CoordinateError(
        f"key={key!r} is no letter: use ' ' for the primary description, or 'A' to 'Z'."
    )
