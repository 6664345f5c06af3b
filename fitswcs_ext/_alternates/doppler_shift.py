"""The spectral frame of an observer who moves along the line of sight."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from .._wcs.description import Description, Number, Param, is_per_row
from .._wcs.errors import CoordinateError, listing
from .._wcs.lookup_tables import lookup_groups, tabulated
from .._wcs.row_groups import RowGroup, collapsed
from .axes import Axes, apparent_type, as_list, named_axes, overview
from .linear_change import changed_frame
from .sampling import require_close
from .sources import Columns, Wanted, holder_of
from .spectral_maps import (
    Shift,
    is_wavelength,
    keeps_its_sampling,
    shifted_values,
    spectral_type,
)
from .velocities import redshifts, velocities

_STANDARDS_OF_REST = (
    "TOPOCENT GEOCENTR BARYCENT HELIOCEN LSRK LSRD GALACTOC LOCALGRP CMBDIPOL SOURCE"
).split()
# The lengths in which an axis that has no type is taken for a wavelength.
_OF_LIGHT = (u.AA, u.nm, u.um)


def doppler(
    source: Any,
    velocity: Any = None,
    *,
    redshift: Any = None,
    key: str = "V",
    name: str | None = None,
    specsys: str | None = None,
    from_key: str = " ",
    columns: Columns = None,
    axes: Axes = None,
    overwrite: bool = False,
) -> Any:
    """Add the spectral frame of a moving observer, or the rest frame of an emitter.

    The shift is relativistic. The axis keeps its type, its unit and its rest
    frequency, and other axes pass through.

    Parameters
    ----------
    source : `~astropy.io.fits.Header`, `~astropy.wcs.WCS` or `~astropy.table.Table`
        The coordinates to start from. It is not changed.
    velocity : `~astropy.units.Quantity`, `~astropy.table.Column` or str, optional
        The observer's velocity along the line of sight, in the source's frame.
        It is positive away from the emitter, which lowers the frequencies. On an
        array column, also a column or its name; a null row gets NaN coordinates.
    redshift : float, `~astropy.table.Column` or str, optional
        In place of ``velocity``, the emitter's redshift, which is taken out:
        wavelengths are divided by ``1 + redshift``.
    key : str, optional
        The letter of the new description.
    name : str, optional
        Its WCSNAME. By default "Moving frame", or "Rest frame" for a redshift.
    specsys : str, optional
        The standard of rest that the new frame is, such as "BARYCENT". By
        default it states none, or "SOURCE" for a redshift.
    from_key : str, optional
        The letter or WCSNAME of the description to start from.
    columns : str or sequence of str, optional
        The array column, or the pixel-list columns, of a table. By default,
        the only system that has a spectral axis. A column without coordinate
        keywords is its own axis, in its own unit.
    axes : int, str or a sequence of them, optional
        The axes to shift, each by CTYPE, column name or number from 1. By
        default, the only spectral axis, or each that ``columns`` names.
    overwrite : bool, optional
        Replace a description that has the letter ``key``.

    Returns
    -------
    `~astropy.io.fits.Header`, `~astropy.wcs.WCS` or `~astropy.table.Table`
        A copy of a header or a table with the alternate added, or the new WCS.

    Raises
    ------
    CoordinateError
        If the speed is that of light or more, there is no spectral axis, the
        letter is taken, or FITS cannot state the new axis to half a pixel.

    Warns
    -----
    CoordinateWarning
        If FITS cannot state the new axis to 0.001 pixel. That can happen only
        where the pixels are not even in frequency or vacuum wavelength, or in
        their logarithm, as on a linear VELO or AWAV axis.

    See Also
    --------
    boost, transform
    """
    to_rest = redshift is not None
    if to_rest == (velocity is not None):
        raise CoordinateError("Give either a velocity or redshift=, and not both.")
    standard = _standard_of_rest(specsys, "SOURCE" if to_rest else "")
    holder = holder_of(
        source,
        Wanted("with a spectral axis", _roles, joins=False),
        key=key,
        name=("Rest frame" if to_rest else "Moving frame") if name is None else name,
        from_key=from_key,
        columns=columns,
        axes=axes,
        overwrite=overwrite,
    )

    def shifted(old: Description, group: RowGroup, numbers: np.ndarray) -> Description:
        number = collapsed(numbers[0])
        shift = Shift.to_rest(number) if to_rest else Shift.of_recession(number)
        new = old = tabulated(old)
        for i in _spectral_axes(old, axes, holder.columns, len(as_list(columns))):
            kind = old.types[i]
            if kind.algorithm == "TAB":
                new = _with_shifted_lookup(new, i, shift)
                continue
            new = _with_shifted_axis(new, i, shift)
            if not keeps_its_sampling(str(spectral_type(old, i)), kind.algorithm):
                require_close(old, new, i, shift, holder, group)
        return _in_standard_of_rest(new, standard, number if to_rest else None)

    if to_rest:
        return holder.derive(shifted, redshifts(redshift, holder))
    return holder.derive(shifted, velocities(velocity, holder, 1))


def _standard_of_rest(specsys: Any, default: str) -> str:
    if specsys is None:
        return default
    if str(specsys).upper() not in _STANDARDS_OF_REST:
        raise CoordinateError(
            f"specsys={specsys!r} is no standard of rest. Leave it out, or give one "
            f"of {listing(_STANDARDS_OF_REST)}."
        )
    return specsys.upper()


def _found_axes(description: Description) -> list[int]:
    """The axes of a standard spectral type, else those that can only be spectral."""
    implied = [
        i
        for i in description.axes
        if (name := spectral_type(description, i))
        and (name in ("FREQ", "ENER") or is_wavelength(apparent_type(description, i)))
    ]
    untyped = [
        i
        for i, kind in description.types.items()
        if kind.text.upper() in ("", "LINEAR")
        and description.units[i] in _OF_LIGHT
        and apparent_type(description, i).name not in ("X", "Y", "Z")
    ]
    return description.of_kind("spectral") or implied or untyped


def _roles(description: Description) -> set[str]:
    return {"spectral"} if _found_axes(description) else set()


def _spectral_axes(
    description: Description, axes: Axes, columns: Sequence[str], nasked: int
) -> list[int]:
    """The axes to shift; the first ``nasked`` are columns that the user named."""
    named = named_axes(description, axes, columns)
    for i in named:
        if not spectral_type(description, i):
            raise CoordinateError(
                f"Axis {overview(description, [i])} is not spectral. It needs a type "
                "such as FREQ, WAVE or VRAD, or the unit of a frequency, a wavelength, "
                "an energy or a wavenumber."
            )
    found = named or _found_axes(description)
    if not named and len(found) != 1 and not (found and max(found) <= nasked):
        raise CoordinateError(
            f"There is {'more than one' if found else 'no'} spectral axis among "
            f"{overview(description)}. Name the one to shift with axes=."
        )
    return found


def _with_shifted_axis(description: Description, i: int, shift: Shift) -> Description:
    """The axis with the true value, and the true increment, at its reference point."""
    reference = description.get("CRVAL", i, default=0.0)
    with np.errstate(all="ignore"):
        value, slope = shifted_values(description, i, reference, shift)
    if not np.all(np.isfinite(value) & (slope > 0)):
        raise description.fault(
            Param("CRVAL", i),
            f"is no value that a {description.types[i].name} axis can be shifted "
            "from. Put the reference point within the spectrum.",
        ).error()
    scaled = changed_frame(description, {(i, i): slope}, {}, stretch={i: slope})
    return scaled.updated({Param("CRVAL", i): value})


def _with_shifted_lookup(description: Description, i: int, shift: Shift) -> Description:
    name = description.lookup_name(i, 1)
    lookup = description.lookups.get(name)
    if lookup is None:
        trouble = "whose lookup table a header does not hold. Pass a WCS made with it"
    elif is_per_row(shift.ratio):
        trouble = "whose one lookup table cannot follow the rows. Give a single shift"
    elif [i] not in lookup_groups(description):
        trouble = "whose lookup table serves other axes too. Give it one of its own"
    else:
        values, slope = shifted_values(description, i, lookup.values, shift)
        lookups = {**description.lookups, name: replace(lookup, values=values)}
        errors = {
            param: error * np.mean(slope)
            for param, error in description.named("CRDER", "CSYER").items()
            if param.i == i
        }
        return replace(description.updated(errors), lookups=lookups)
    raise description.fault(
        Param("CTYPE", i),
        f"is {description.types[i].text!r}, a non-linear axis {trouble}.",
    ).error()


def _in_standard_of_rest(
    description: Description, standard: str, redshift: Number | None
) -> Description:
    """With the keywords of the new frame, and none that held only for the old."""
    old = description.get("SPECSYS", default="")
    # Blank is stated, since in a table a missing SPECSYS would be inherited.
    values: dict[Param, Any] = {Param("SPECSYS"): standard}
    stale = ["VELOSYS"]
    if redshift is not None:
        if old == "SOURCE" and description.named("ZSOURCE"):  # a further correction
            before = description.get("ZSOURCE")
            redshift = before + redshift + before * redshift
            old = description.get("SSYSSRC", default="")
        values |= {Param("ZSOURCE"): redshift, Param("SSYSSRC"): old}
        stale += ["VSOURCE", "VELANGL"]
    elif description.named("ZSOURCE", "VSOURCE"):
        values[Param("SSYSSRC")] = description.get("SSYSSRC", default=old)
    return description.updated(values, without=stale)
