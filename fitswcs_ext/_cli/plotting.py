"""A binned image as a picture, on its world coordinates."""

import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning

from .._io.files import replacing, require_writable
from .._units import quiet_text
from .._wcs.axis_types import axis_type
from .._wcs.errors import listing, printable

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")
# More pixels than the picture has would be dropped, and their events with them.
_MOST_PIXELS = 640


def prepare(path: str, overwrite: bool) -> None:
    """Raise whatever would stop `draw`, before the long work."""
    if not find_spec("matplotlib"):
        raise ImportError("--plot needs matplotlib. Install it: pip install matplotlib")
    if _format(path) not in _FORMATS:
        raise ValueError(f"The name {path!r} must end in one of {listing(_FORMATS)}.")
    require_writable(path, overwrite)


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def _as_text(value: object) -> str:
    """Dollar signs would start a formula."""
    return printable(value).replace("$", r"\$")


def draw(image: fits.ImageHDU, path: str, overwrite: bool) -> None:
    """Draw the sky axes, or else the first two, summed over any others."""
    from matplotlib.figure import Figure

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        wcs = WCS(_in_own_units(image.header), fix=False)
    figure = Figure(figsize=(8, 6.6), dpi=150, layout="constrained")
    axes = (_curve if image.data.ndim == 1 else _field)(figure, image, wcs)
    names = (image.header.get(keyword) for keyword in ("OBJECT", "TELESCOP"))
    axes.set_title(_as_text(", ".join(str(name) for name in names if name)))
    with replacing(path, overwrite) as stream:
        figure.savefig(stream, format=_format(path))


def _value_label(image: fits.ImageHDU) -> str:
    return _as_text(image.header.get("BUNIT") or "sum")


def _in_own_units(header: fits.Header) -> fits.Header:
    """With no linear axis that astropy would take as spectral, and turn to SI."""
    header = header.copy()
    for i in range(1, header["NAXIS"] + 1):
        kind = axis_type(header[f"CTYPE{i}"])
        if kind.kind == "spectral" and not kind.algorithm:
            header.setdefault(f"CNAME{i}", kind.text)
            header.setdefault(f"CUNIT{i}", quiet_text(kind.default_unit))
            header[f"CTYPE{i}"] = "LINEAR"
    return header


def _axis_label(wcs: WCS, i: int) -> str:
    name, unit = wcs.wcs.cname[i] or wcs.wcs.ctype[i], wcs.wcs.cunit[i]
    return _as_text(name if unit == u.one else f"{name} [{unit}]")


def _curve(figure: Any, image: fits.ImageHDU, wcs: WCS) -> Any:
    axes = figure.add_subplot(xlabel=_axis_label(wcs, 0), ylabel=_value_label(image))
    edges = np.arange(len(image.data) + 1.0)[:, None] - 0.5
    axes.stairs(image.data, wcs.wcs_pix2world(edges, 0)[:, 0])
    return axes


def _field(figure: Any, image: fits.ImageHDU, wcs: WCS) -> Any:
    from astropy.visualization import AsinhStretch, ImageNormalize

    on_sky = wcs.has_celestial
    pair = sorted((wcs.wcs.lng, wcs.wcs.lat)) if on_sky else [0, 1]
    slices = [{pair[0]: "x", pair[1]: "y"}.get(i, 0) for i in range(wcs.naxis)]
    axes = figure.add_subplot(projection=wcs, slices=tuple(slices))
    plane = image.data.T.sum(axis=tuple(set(range(wcs.naxis)) - set(pair))).T
    height, width = plane.shape
    steps = [-(-length // _MOST_PIXELS) for length in plane.shape]
    if on_sky:
        steps = [max(steps)] * 2
    for axis, step in enumerate(steps):
        plane = np.add.reduceat(plane, range(0, plane.shape[axis], step), axis=axis)
    low, high = plane.min(), plane.max()
    top, right = np.multiply(plane.shape, steps) - 0.5
    scales = np.hypot(*wcs.pixel_scale_matrix[np.ix_(pair, pair)])
    shown = axes.imshow(
        plane,
        origin="lower",
        extent=(-0.5, right, -0.5, top),
        aspect=scales[1] / scales[0] if on_sky else "auto",
        cmap="magma",
        interpolation="nearest",
        norm=ImageNormalize(
            vmin=low, vmax=max(high, low + 1e-30), stretch=AsinhStretch(0.03)
        ),
    )
    axes.set(xlim=(-0.5, width - 0.5), ylim=(-0.5, height - 0.5))
    axes.coords.grid(color="white", alpha=0.4, linestyle="dotted")
    for i in pair:
        if on_sky:
            frame = f" ({wcs.wcs.radesys})" if wcs.wcs.radesys else ""
            text = _as_text(wcs.wcs.ctype[i][:4].rstrip("-") + frame)
        else:
            text = _axis_label(wcs, i)
        axes.coords[i].set_axislabel(text)
    area = "" if steps == [1, 1] else f" in {steps[1]} x {steps[0]} pixels"
    figure.colorbar(shown, ax=axes, label=_value_label(image) + area, shrink=0.85)
    return axes
