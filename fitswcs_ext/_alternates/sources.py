"""Telling the kinds of source apart, and finding the columns that were not named."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from astropy.io import fits
from astropy.table import Table

from .._header.image_sources import is_wcs
from .._header.keywords import Form
from .._table.binding import Binding, bindings
from .._table.finding import column_names, with_key
from .._wcs.description import Description
from .._wcs.errors import CoordinateError, listing
from .axes import Axes, as_list
from .headers import HeaderHolder
from .holder import Holder
from .plain_columns import (
    as_axis,
    plain_columns,
    with_column_units,
    with_plain_axes,
)
from .tables import TableHolder
from .wcs_objects import WCSHolder

Columns = str | Sequence[str] | None


@dataclass(frozen=True)
class Wanted:
    """The systems of a table that a change could mean.

    ``what`` describes them in a message. ``roles`` gives the kinds of axis that
    a description has, of those that the change acts on; with none given, any
    system could be meant. ``joins`` says that separate pixel-list systems are
    taken together.
    """

    what: str
    roles: Callable[[Description], set[str]] | None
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
        names = column_names(source, as_list(columns))
        names = names or _likely_columns(source, wanted, from_key, axes)
        names = _completed(source, names, wanted, from_key)
        if not from_key.strip():
            source = with_plain_axes(source, names)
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


@dataclass(frozen=True)
class _Candidate:
    """A system, or a plain column, that a change might act on."""

    names: tuple[str, ...]
    aliases: set[str]  # by which axes= may name it
    roles: set[str]
    is_pixel_list: bool = True
    is_broken: bool = False


def _systems(table: Table, wanted: Wanted, from_key: str) -> list[_Candidate]:
    found = bindings(table.columns)
    if from_key.strip():
        found = with_key(found, from_key, "This table", table)
    else:
        found = [binding for binding in found if binding.entry.key == " "]
    return [
        _Candidate(
            binding.names,
            _axis_names(binding),
            set(_roles(binding, wanted)),
            binding.entry.form is Form.PIXEL,
            any(
                not group.description and group.faults for group in binding.row_groups()
            ),
        )
        for binding in found
    ]


def _plain(table: Table, wanted: Wanted, from_key: str) -> list[_Candidate]:
    """The columns without keywords, whose values are in the primary frame only."""
    return [
        _Candidate(
            (name,),
            {name.upper()},
            wanted.roles(as_axis(name, table[name])) if wanted.roles else set(),
        )
        for name in ([] if from_key.strip() else plain_columns(table))
    ]


def _likely_columns(
    table: Table, wanted: Wanted, from_key: str, axes: Axes
) -> list[str]:
    found, plain = _systems(table, wanted, from_key), _plain(table, wanted, from_key)
    named = {str(axis).upper() for axis in as_list(axes)}
    by_name = [one for one in found if named & one.aliases]
    # A broken system could be meant, and must not be passed over.
    fitting = [
        one
        for one in found
        if one.is_broken or (one.roles if wanted.roles else not named)
    ]
    if _are_pixel_lists(by_name):
        named_already = set().union(*(one.aliases for one in by_name))
        by_name += [one for one in plain if one.aliases & (named - named_already)]
    if by_name and wanted.joins and _are_pixel_lists(by_name):
        # The axes that were not named may be in systems of their own.
        by_name += [one for one in fitting if one not in by_name and one.is_pixel_list]
    if not fitting and _are_pixel_lists(found):  # else they are facts about the rows
        fitting = [one for one in plain if one.roles]
    likely = by_name or fitting or found
    if not likely:
        raise CoordinateError(
            f"This table has no coordinates {wanted.what}. Name its columns with "
            "columns=, read it with format='fits-wcs', or attach some with add_system."
        )
    if len(likely) == 1:
        return [likely[0].names[0]]
    if not (_are_pixel_lists(likely) and (wanted.joins or len(named) > 1)):
        choices = listing(", ".join(one.names) for one in likely)
        raise CoordinateError(
            f"This table has several systems, and not just one {wanted.what}. Pick "
            f"one with columns=: {choices}."
            if by_name or fitting or not wanted.roles
            else f"This table has no system {wanted.what}. To act on one of its "
            f"columns all the same, name it with columns=. The systems are: {choices}."
        )
    return [name for name in table.columns if any(name in one.names for one in likely)]


def _completed(
    table: Table, names: list[str], wanted: Wanted, from_key: str
) -> list[str]:
    """With the pixel-list columns of each role that is lacking: a time for X and Y."""
    if not (wanted.joins and wanted.roles):
        return names
    groups = _systems(table, wanted, from_key), _plain(table, wanted, from_key)
    chosen = [one for group in groups for one in group if set(one.names) & set(names)]
    if not _are_pixel_lists(chosen) or any(one.is_broken for one in chosen):
        return names
    shape = table[names[0]].shape
    more: list[str] = []
    for group in groups:
        have = set().union(*(one.roles for one in chosen))
        for one in group:
            if (
                have
                and one.is_pixel_list
                and one.roles - have
                and table[one.names[0]].shape == shape
            ):
                chosen.append(one)
                more += one.names
    if more and len(names) == 1:  # which stands for its system, in that system's order
        return [*chosen[0].names, *more]
    return [*names, *more]


def _are_pixel_lists(found: Sequence[_Candidate]) -> bool:
    return all(one.is_pixel_list for one in found)


def _roles(binding: Binding, wanted: Wanted) -> Iterator[str]:
    for group in binding.row_groups():
        if wanted.roles and (description := group.description):
            if binding.entry.form is Form.PIXEL:
                columns = [binding.columns[name] for name in binding.names]
                description = with_column_units(description, columns)
            yield from wanted.roles(description)


def _axis_names(binding: Binding) -> set[str]:
    types = {
        text
        for group in binding.row_groups()
        if group.description
        for kind in group.description.types.values()
        for text in (kind.text, kind.name)
    }
    return {name.upper() for name in (*binding.names, *types)}
