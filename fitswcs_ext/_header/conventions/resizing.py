"""What conventions say about the dimensions of a cell, when those change."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..._wcs.axis_types import axis_type
from ..._wcs.description import Description, Number, Param
from ..._wcs.resampling import AxisMap
from ..cards import as_number
from ..entry import Columns, Entry, Ref

# The cards that repeat the length of an axis: FITS-IDI's, MBFITS's and SDFITS's.
_LENGTH_CARDS = {
    "FREQ": ("NO_CHAN", "CHANNELS", "NCHAN"),
    "STOKES": ("NO_STKD",),
    "BAND": ("NO_BAND",),
}


def tdim_text(shape: Sequence[int]) -> str:
    return f"({','.join(map(str, shape))})"


def stated_dimensions(entry: Entry, shape: Sequence[int]) -> dict[Param, int | str]:
    """The TDIMn of SDFITS, or the MAXISi of FITS-IDI and CLASS, for a FITS shape."""
    values: dict[Param, int | str] = {}
    for param in entry.values:
        if param.name == "TDIM":
            values[param] = tdim_text(shape)
        elif param.name == "MAXIS" and param.i <= len(shape):
            values[param] = shape[param.i - 1]
    return values


def counts_from_corner(entry: Entry) -> bool:
    """Whether readers take its CRVAL for the first pixel, whatever CRPIX says.

    lightkurve does so with the detector coordinates of Kepler and TESS.
    """
    name = entry.values.get(Param("WCSNAME"))
    types = entry.written_types()
    is_detector = str(name).upper() == "PHYSICAL" or types == ["RAWX", "RAWY"]
    return (
        is_detector
        and not any(axis_type(text).algorithm for text in types)
        and not any(p.name in ("PC", "CD", "CROTA") for p in entry.values)
        and not any(
            isinstance(value, Ref)
            for param, value in entry.values.items()
            if param.name in ("CTYPE", "CDELT")
        )
    )


def weight_columns(
    entry: Entry, description: Description, shape: Sequence[int], columns: Columns
) -> dict[str, list[int]]:
    """FITS-IDI's WEIGHT column, with the axes of the visibilities that it has.

    It has a weight for each Stokes parameter and band, and in some files for
    each channel too.
    """
    names = {i: kind.name for i, kind in description.types.items() if i <= len(shape)}
    name = next((name for name in columns if name.upper() == "WEIGHT"), None)
    if name is None or "COMPLEX" not in names.values() or not entry.convention:
        return {}
    for lacking in (["COMPLEX"], ["COMPLEX", "FREQ"]):
        axes = [i for i, kind in names.items() if kind not in lacking]
        if math.prod(shape[i - 1] for i in axes) == math.prod(columns[name].shape[1:]):
            return {name: axes}
    return {}


def repeated_cards(
    meta: Mapping[str, Any],
    description: Description,
    i: int,
    lengths: tuple[int, int],
    axis_map: AxisMap,
) -> dict[str, Number]:
    """New values for the cards that repeat the old and new ``lengths`` of axis i."""
    kind = description.types[i]
    name = "FREQ" if kind.kind == "spectral" else kind.name
    old = {key: as_number(value) for key, value in meta.items() if _is_card(value)}
    cards: dict[str, Number] = {
        keyword: lengths[1]
        for keyword in _LENGTH_CARDS.get(name, ())
        if old.get(keyword) == lengths[0]
    }
    first, scale = axis_map
    if getattr(first, "ndim", 0):  # one card cannot hold a value for each row
        return cards
    if "NO_CHAN" in cards and (pixel := old.get("REF_PIXL")) is not None:
        cards["REF_PIXL"] = (pixel - first) / scale + 1
    if "NO_CHAN" in cards and (width := old.get("CHAN_BW")) is not None:
        cards["CHAN_BW"] = width * scale
    if "NO_STKD" in cards and (code := old.get("STK_1")) is not None:
        cards["STK_1"] = round(code + math.copysign(first - 1, code))
    return cards


def _is_card(value: object) -> bool:
    return isinstance(value, str | int | float)
