"""The public function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from astropy.io import fits

from ..._header.observation import observation_cards
from ..._io.progress import Progress
from ..event_lists import event_lists
from ..workers import Work, here, on_cluster, require_client
from .bins import choose_bins, require_room
from .counting import Extent, Histogram, extents, hits, summed_hits
from .header import coordinate_cards, count_cards, image_header, physical_cards
from .plan import Plan, make_plan


def image(
    source: Any,
    *columns: str,
    bin: Any = 1,
    range: Any = None,
    weights: Any = None,
    wcs: Any = None,
    hdu: int | str | tuple[str, int] | None = None,
    key: str = " ",
    max_bytes: float = 2 * 2**30,
    client: Any = None,
) -> fits.ImageHDU:
    """Bin the events of a pixel list to an image that has their coordinates.

    Parameters
    ----------
    source : `~astropy.table.Table`, path, file object, HDU, or list of these
        The events. A path is read in blocks, and never held whole. Several
        sources are summed.
    *columns : str
        The column of each axis, in FITS order. By default, those of the only
        coordinate system, or else of the only one on the sky.
    bin : float, `~astropy.units.Quantity` or sequence of these, optional
        The size of a bin in the values of the column: one for all axes, or one
        for each.
    range : (low, high) or sequence of these, optional
        The least and the greatest value to take: one pair for all axes, or one
        for each. Where it is None, TLMIN and TLMAX serve, or else the data. An
        integer column has its edges half a pixel beyond these values.
    weights : str or array-like, optional
        A column, or a value for each row, to sum in place of counting.
    wcs : `~astropy.wcs.WCS`, `~astropy.io.fits.Header` or HDU, optional
        A grid that the events reach through their world coordinates, in any
        celestial frame. ``bin`` and ``range`` are then in its pixels, and its
        shape, if it has one, is the default range. Columns for which it has no
        axis are binned as they are.
    hdu : int, str or (str, int), optional
        The HDU of each file. By default the first table that has coordinates,
        else the first table.
    key : str, optional
        The letter or the WCSNAME of the description that becomes the primary
        one of the image, or through which the events reach ``wcs``.
    max_bytes : int, optional
        The size of the largest image to make. By default, 2 GiB.
    client : ``distributed.Client``, optional
        A Dask client whose workers do the binning. They need this package, and
        must see the files under the same paths.

    Returns
    -------
    `~astropy.io.fits.ImageHDU`
        Counts as 32-bit integers, or 64-bit if there are events enough to need
        them; sums of weights as 64-bit floats. The header has the coordinates,
        the keywords of the observation, and the numbers of events that are in
        the image (NBINNED), null (NNULL) and out of range (NOUTSIDE).

    Raises
    ------
    CoordinateError
        If the coordinates are broken, if sources are on different grids and
        there is no ``wcs``, or if the image would be over ``max_bytes``.

    Examples
    --------
    >>> import fitswcs_ext as fw
    >>> from astropy.table import Table
    >>> events = Table({"x": [1, 2, 2, 4], "y": [1, 1, 1, 2]})
    >>> fw.image(events, "x", "y").data.tolist()
    [[1, 2, 0, 0], [0, 0, 0, 1]]
    """
    if client is not None:
        require_client(client)
    lists = event_lists(source, hdu)
    plan = make_plan(lists, columns, weights, wcs, key)
    bins = choose_bins(plan.domains, bin, range, partial(_extents, plan, client))
    dtype = np.dtype(float if weights is not None else _count_type(plan.events))
    require_room(bins, dtype.itemsize, max_bytes)
    cards = coordinate_cards(plan.descriptions, bins)
    cards += physical_cards(bins) if wcs is None else ()

    histogram = Histogram(bins, dtype)
    work = partial(hits, bins) if client is None else partial(summed_hits, bins, dtype)
    _share_out("Binning", work, plan, client, histogram.add)

    cards += count_cards(histogram, plan.unit, len(lists))
    observation = observation_cards([events.cards for events in lists])
    header = image_header(cards, observation, plan.descriptions)
    return fits.ImageHDU(histogram.data, header)


def _count_type(events: int) -> Any:
    """A type in which one pixel could count every event."""
    return np.int32 if events <= np.iinfo(np.int32).max else np.int64


def _extents(plan: Plan, client: Any) -> np.ndarray:
    """The least and the greatest position on each axis; NaN if there is none."""
    low, high = extremes = np.full((2, len(plan.domains)), np.nan)

    def widen(found: Extent) -> None:
        np.fmin(low, found.low, out=low)
        np.fmax(high, found.high, out=high)

    _share_out("Scanning", extents, plan, client, widen)
    return extremes.T


def _share_out(
    task: str, work: Work[Any], plan: Plan, client: Any, take: Callable[[Any], None]
) -> None:
    share = here if client is None else partial(on_cluster, client)
    with Progress(task, plan.events) as bar:

        def take_and_show(result: Any) -> None:
            take(result)
            bar.advance(result.events)

        share(work, plan.jobs, take_and_show)
