"""Telling the kinds of source apart, and finding the columns that were not named."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from astropy.io import fits
from astropy.table import Table

from .._model.description import Description
from .._model.errors import CoordinateError, listing
from .._table.binding import Binding, bindings
from .._table.finding import with_key
from .._table.image_sources import is_wcs
from .axes import Axes, as_list
from .headers import HeaderHolder
from .holder import Holder
from .tables import TableHolder
from .wcs_objects import WCSHolder

Columns = str | Sequence[str] | None


@dataclass(frozen=True)
class Wanted:
    """The systems of a table that a change could mean.

    ``what`` describes them in a message, and ``joins`` says that separate
    pixel-list systems are taken together.
    """

    what: str
    fits: Callable[[Description], bool]
    joins: bool


def holder_of(
    source: Any,
    wanted: Wanted,
    *,
    key: str,
    name: str,
    from_key: str,
    columns: Columns,
    axes: Axes,
    overwrite: bool,
) -> Holder:
    """The description to start from, in whatever a user gave."""
    if not isinstance(from_key, str):
        raise TypeError(
            f"from_key is a letter or a WCSNAME, not {type(from_key).__name__}."
        )
    if isinstance(source, Table):
        names = as_list(columns) or _likely_columns(source, wanted, from_key, axes)
        return TableHolder(source, names, key, name, from_key, overwrite)
    if not isinstance(source, fits.Header) and not is_wcs(source):
        raise TypeError(
            f"Expected a Header, a WCS or a Table, not {type(source).__name__}. Of an "
            "image HDU, pass the header; read a table with format='fits-wcs'."
        )
    if columns is not None:
        raise CoordinateError(
            "columns= picks a system of a table. Name the axes of an image with axes=."
        )
    if isinstance(source, fits.Header):
        return HeaderHolder(source, key, name, from_key, overwrite)
    return WCSHolder(source, key, name, from_key)


def _likely_columns(
    table: Table, wanted: Wanted, from_key: str, axes: Axes
) -> list[str]:
    found = with_key(bindings(table.columns), from_key, "This table", table)
    named = {str(axis).upper() for axis in as_list(axes)}
    by_name = [binding for binding in found if named & _axis_names(binding)]
    fitting = [binding for binding in found if _fits(binding, wanted)]
    if by_name and wanted.joins and _are_pixel_lists(by_name):
        # The axes that were not named may be in systems of their own.
        by_name += [b for b in fitting if b not in by_name and _are_pixel_lists([b])]
    likely = by_name or fitting or found
    if len(likely) == 1:
        return [likely[0].names[0]]
    if not (_are_pixel_lists(likely) and (wanted.joins or len(named) > 1)):
        choices = listing(", ".join(binding.names) for binding in likely)
        raise CoordinateError(
            f"This table has several systems, and not just one {wanted.what}. Pick "
            f"one with columns=: {choices}."
        )
    return [name for name in table.columns if any(name in b.names for b in likely)]


def _are_pixel_lists(found: Sequence[Binding]) -> bool:
    return all(binding.entry.form == "pixel" for binding in found)


def _fits(binding: Binding, wanted: Wanted) -> bool:
    """Whether it could be meant; a broken one could, and must not be passed over."""
    return any(
        wanted.fits(part.description) if part.description else part.faults
        for part in binding.parts()
    )


def _axis_names(binding: Binding) -> set[str]:
    types = {
        text
        for part in binding.parts()
        if part.description
        for kind in part.description.types.values()
        for text in (kind.text, kind.name)
    }
    return {name.upper() for name in (*binding.names, *types)}
