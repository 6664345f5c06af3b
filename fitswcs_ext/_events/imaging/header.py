"""The header of a binned image."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from astropy.io import fits

from ..._header.cards import COMMENTARY, Card
from ..._header.images import image_cards
from ..._header.observation import in_frames_of
from ..._io.write_header import header_bytes
from ..._units import quiet_text
from ..._wcs.arrangement import in_order, is_separable
from ..._wcs.axis_types import EQUATORIAL, axis_type, four_three
from ..._wcs.description import Description, Param
from ..._wcs.errors import CoordinateError, warn
from ..._wcs.frames.time import epoch_as_mjd
from ..._wcs.image_wcs import standard_axes
from ..._wcs.linear import LinearStep
from ..._wcs.sky_parameters import reference_system
from ..._wcs.transform import Transform
from .bins import Bins, is_even
from .counting import Histogram


def binned(description: Description, bins: Sequence[Bins]) -> Description:
    """The same world coordinates, as a function of the pixels of the image."""
    step = LinearStep.of(description)
    size = {i: axis.size for i, axis in enumerate(bins, 1)}
    values: dict[Param, Any] = {}
    for i, axis in enumerate(bins, 1):
        values[Param("CDELT", i)] = step.cdelt[i] * axis.size
        values[Param("CRPIX", i)] = (step.crpix[i] - axis.low) / axis.size + 0.5
        values[Param("CRVAL", i)] = step.crval[i]
        stands_alone = [ij for ij in step.pc if i in ij] == [(i, i)]
        has_reference = step.crpix[i] or step.crval[i] or description.types[i].algorithm
        if stands_alone and not has_reference:
            # Zero may be far away, as on a time axis, and that would cost digits.
            values[Param("CRPIX", i)] = 1.0
            values[Param("CRVAL", i)] = step.scales(i)[i] * (axis.low + axis.size / 2)
    matrix = step.matrix()
    # A bin stretches a column of the matrix, but CDELT stretches a row.
    values |= {
        Param("PC", i, j): float(matrix[i - 1, j - 1]) * (size[j] / size[i])
        for i in size
        for j in size
    }
    for i, axis in enumerate(bins, 1):
        if axis.edges is not None and axis.is_uneven:
            values |= _logarithmic(description, i, axis.edges)
    return description.updated(values, without=["PC", "CD", "CROTA"])


def _logarithmic(
    description: Description, i: int, edges: np.ndarray
) -> dict[Param, Any]:
    """A -LOG axis (Paper III, Sect. 3.2) with each pixel at its geometric middle."""
    world = np.zeros(1)
    if is_separable(description, [i]):
        (world,) = Transform(in_order(description, [i])).to_world([edges])
    if not (np.all(world > 0) and is_even(np.log(world))):
        raise CoordinateError(
            f"The edges of axis {i} are not even in value or in the logarithm of its "
            "world coordinate, so no FITS axis describes them. Make them with "
            "numpy.linspace or numpy.geomspace."
        )
    step = float(np.log(world[-1] / world[0])) / (len(world) - 1)
    first = float(world[0] * np.exp(step / 2))
    kind, unit = description.types[i], description.units[i]
    # Four letters are left for the name, and they must not make it another type.
    short = axis_type(kind.name[:4])
    is_apt = short.kind == kind.kind or (short.kind == "spectral" and short.takes(unit))
    name = short.name if short.name and is_apt and not short.is_celestial else "AXIS"
    values: dict[Param, Any] = {
        Param("CTYPE", i): four_three(name, "LOG"),
        Param("CRPIX", i): 1.0,
        Param("CRVAL", i): first,
        Param("CDELT", i): first * step,
        Param("PC", i, i): 1.0,
    }
    if name != kind.name and kind.name not in ("", "LINEAR"):
        values[Param("CNAME", i)] = description.get("CNAME", i, default=kind.text)
    return values


def _for_any_reader(description: Description) -> Description:
    """With each axis typed, the sky in standard terms, and its frame spelt out.

    This comes after binning, since a distorted projection needs CDELT to be 1.
    """
    values: dict[Param, Any] = {
        Param("CTYPE", i): kind.text or "LINEAR"
        for i, kind in description.types.items()
    }
    values |= epoch_as_mjd(description)
    pair = description.sky_axes
    if pair is None:
        return description.updated(values)
    values |= {
        param: value
        for param, value in standard_axes(description).items()
        if param.i in pair
    }
    if description.types[pair[0]].name in EQUATORIAL:
        values[Param("RADESYS")], equinox = reference_system(description)
        values |= {} if equinox is None else {Param("EQUINOX"): equinox}
    return description.updated(values, without=["RADESYS", "EQUINOX"])


def _without_unit_matrix(description: Description) -> Description:
    is_unit = all(v == (p.i == p.j) for p, v in description.named("PC").items())
    return description.updated({}, without=["PC"] if is_unit else [])


def coordinate_cards(
    descriptions: Mapping[str, Description], bins: Sequence[Bins]
) -> list[Card]:
    cards: dict[str, Card] = {}
    for key, description in descriptions.items():
        try:
            stated = _for_any_reader(binned(description, bins))
        except CoordinateError as error:
            if key == " ":
                raise
            warn(f"The alternate description {key!r} is left out of the image. {error}")
            continue
        for card in image_cards(_without_unit_matrix(stated), key):
            cards.setdefault(card.keyword, Card(card.keyword, card.value))
    # Each WCSAXES must come before every other coordinate keyword.
    return sorted(cards.values(), key=lambda c: not c.keyword.startswith("WCSAXES"))


def physical_cards(bins: Sequence[Bins]) -> Iterator[Card]:
    """The way back to the values of the columns, which DS9 shows as "physical"."""
    for i, axis in enumerate(bins, 1):
        if axis.is_uneven:
            continue
        yield Card(f"LTM{i}_{i}", 1 / axis.size, "image pixels per column value")
        yield Card(f"LTV{i}", 0.5 - axis.low / axis.size, "image pixel at value 0")


def count_cards(histogram: Histogram, unit: Any, nlists: int) -> Iterator[Card]:
    if text := quiet_text(unit):
        yield Card("BUNIT", text, "unit of the pixel values")
    binned_events = (
        histogram.events - histogram.null - histogram.outside - histogram.cut
    )
    yield Card("NBINNED", binned_events, "events in the image")
    yield Card("NNULL", histogram.null, "events left out as null")
    yield Card("NOUTSIDE", histogram.outside, "events left out as out of range")
    if histogram.cut:
        yield Card("NCUT", histogram.cut, "events left out by where, region or gti")
    if nlists > 1:
        yield Card("NCOMBINE", nlists, "event lists summed")


def image_header(
    own: Sequence[Card],
    observation: Sequence[Card],
    descriptions: Mapping[str, Description],
) -> fits.Header:
    """Our cards, and those of the observation that they do not overrule."""
    comments = {card.keyword: card.comment for card in observation}
    cards = [c._replace(comment=c.comment or comments.get(c.keyword, "")) for c in own]
    taken = {card.keyword for card in own}
    for card in in_frames_of(descriptions, observation):
        if (card := _for_image(card)) and card.keyword not in taken:
            taken |= {card.keyword} - set(COMMENTARY)
            try:
                header_bytes([card])
            except CoordinateError as error:
                warn(f"A card is left out of the image. {error}")
            else:
                cards.append(card)
    return fits.Header.fromstring(header_bytes(cards))


def _for_image(card: Card) -> Any:
    """A card as an image should have it, or None."""
    if card.value is None:
        return None
    if card.keyword == "HDUCLAS1":
        return Card("HDUCLAS1", "IMAGE", "events binned to an image")
    standard = {"RADECSYS": "RADESYS", "EPOCH": "EQUINOX", "RESTFREQ": "RESTFRQ"}
    return card._replace(keyword=standard.get(card.keyword, card.keyword))
