"""The description in what a user gives for an image: a WCS, a header or an HDU."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from astropy.io import fits

from .._wcs.axis_types import axis_type
from .._wcs.description import Description
from .._wcs.errors import CoordinateError, Fault, report
from .._wcs.transform import Transform
from .cards import Card, is_hdu, read_cards
from .entry import Entry
from .from_wcs import entry_of_wcs
from .images import image_entries
from .keywords import Form
from .lookups import find_lookup
from .normalize import faults_of, normalize
from .statements import Statements

# The cards of the distortions that astropy.wcs applies to an image.
DISTORTION = re.compile(
    r"[AB]P?_(ORDER|DMAX|\d+_\d+)|(C[PQ]DIS|C[PQ]ERR|D[PQ]|D2IM|D2IMDIS|D2IMERR)\d+[A-Z]?"
    r"|D2IM(EXT|FILE|ERR)|AXISCORR|WAT\d_\d+|AMD[XY]\d+|PPO\d|PLT(RA[HMS]|DEC(SN|[DMS]))"
    r"|[XY]PIXELSZ|CNPIX[12]"
)
_SURE_DISTORTION = re.compile(r"[AB]_ORDER|(C[PQ]DIS|D2IMDIS)\d+")


def is_wcs(source: Any) -> bool:
    from astropy.wcs import WCS

    return isinstance(source, WCS)


def header_entries(source: Any) -> tuple[dict[str, Entry], list[Card]]:
    """The descriptions, by letter, and the cards of a header, an HDU or an HDUList."""
    hdus = []
    if isinstance(source, fits.HDUList):
        hdus, source = source, source[0]
    if is_hdu(source):
        source = source.header
    if isinstance(source, fits.Header):
        cards = read_cards(source)
    elif isinstance(source, Mapping):
        cards = [Card(str(k).upper(), np.asarray(v).item()) for k, v in source.items()]
    else:
        raise TypeError(
            f"Expected a WCS or a FITS header, not {type(source).__name__}."
        )
    return image_entries(Statements.of(cards), partial(find_lookup, hdus)), cards


def image_entry(source: Any, key: str = " ") -> Entry:
    """The description of letter ``key``, else the primary or the only one."""
    if is_wcs(source):
        return entry_of_wcs(source)
    entries, cards = header_entries(source)
    entry = entries.get(key) or entries.get(" ")
    if entry is None and len(entries) == 1:
        (entry,) = entries.values()
    if entry is None:
        raise CoordinateError(
            "The header has no coordinate keywords (CTYPEi, CRVALi, ...) for "
            f"key={key!r}."
        )
    distorted = [
        card.keyword for card in cards if _SURE_DISTORTION.fullmatch(card.keyword)
    ]
    if distorted and entry.key == " ":
        raise CoordinateError(
            f"{distorted[0]} states a distortion, which would be lost. Remove those "
            "cards first, if the coordinates without it will do."
        )
    if fault := iraf_dispersion(entry, cards):
        raise fault.error()
    return entry


def iraf_dispersion(entry: Entry, cards: Sequence[Card]) -> Fault | None:
    """IRAF's mark of a logarithmic or other non-linear axis, if no CTYPE says so."""
    is_marked = any(c.keyword == "DC-FLAG" and c.value in (1, 2) for c in cards)
    has_algorithm = any(axis_type(text).algorithm for text in entry.written_types())
    if not is_marked or has_algorithm or entry.key != " ":
        return None
    return Fault(
        "DC-FLAG",
        "states IRAF's non-linear dispersion, which is not applied. State the axis "
        "by its CTYPE, such as 'WAVE-LOG', or remove DC-FLAG if the axis is linear.",
        effect="warns",
    )


def described(
    entry: Entry, shape: tuple[int, ...] = (), strict: bool = False
) -> Description:
    """The description of an image's entry; raises if it is broken."""
    (group,) = normalize(replace(entry, form=Form.IMAGE), {}, shape=shape)
    faults = faults_of([group])
    report(faults, strict or any(fault.breaks for fault in faults))
    assert group.description
    return group.description


def _copy_if_possible(wcs: Any) -> Any:
    """Astropy fails to copy one with a lookup, or with TPV beside a third axis."""
    try:
        return wcs if wcs.wcs.tab else wcs.deepcopy()
    except RuntimeError:
        return wcs


def require_faithful(wcs: Any, description: Description) -> None:
    """Raise if a WCS does more than its attributes show, as WCSLIB's distortions do."""
    corner = np.array([[1.0], [101.0]]) + np.arange(wcs.naxis)
    corner[0] += wcs.wcs.crpix - 1
    try:
        copy = _copy_if_possible(wcs)
        theirs = copy.all_pix2world(corner, 1).T
    except ValueError:  # WCSLIB has no opinion on it
        return
    ours = Transform(description).to_world(list(corner.T))
    for i, (one, other) in enumerate(zip(ours, theirs, strict=True), 1):
        unit = description.units[i]
        if unit != copy.wcs.cunit[i - 1] and unit.is_equivalent(copy.wcs.cunit[i - 1]):
            one = unit.to(copy.wcs.cunit[i - 1], one)
        gap = (
            (one - other + 180) % 360 - 180
            if description.types[i].is_celestial
            else one - other
        )
        if np.any(
            np.abs(gap)
            > 1e-9 * np.maximum(np.abs(other), description.types[i].is_celestial)
            + 1e-9 * np.ptp(other)
        ):
            raise CoordinateError(
                f"Axis {i} of this WCS has a distortion or a convention that its "
                "attributes do not show. Pass the header that it was made from in "
                "its place."
            )
