"""Stacking tables whose coordinates differ."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import table as astropy_table
from astropy.table import Column, Table

from .._header.cards import as_parameter
from .._header.column_values import unit_of
from .._header.entry import Entry, Ref
from .._header.keywords import Form, address_of, spell
from .._header.references import WCST, WCSX, with_targets
from .._wcs.arrangement import in_order
from .._wcs.comparison import differences
from .._wcs.description import TIME, Lookup, LookupName, Param
from .._wcs.errors import CoordinateError, listing, warn
from .._wcs.lookup_tables import under_free_versions
from .._wcs.merging import merged
from .._wcs.row_groups import RowGroup
from .binding import Binding, bind, bindings
from .column_meta import put
from .finding import require_table
from .storing import dimensions_column, entry_of, parameter_name, store

_CIRCUMSTANCES = ("DATE-", "MJD-", "OBSGEO-")


def vstack(tables: Iterable[Table]) -> Table:
    """Stack tables row on row, so that every row keeps its own coordinates.

    Array-column keywords that differ between the tables become Greenbank
    columns. Header cards that differ are left out of the result's meta, since
    none would be true of all its rows.

    Parameters
    ----------
    tables : iterable of `~astropy.table.Table`
        The tables, which are not changed. As in `astropy.table.vstack`, a column
        that some of them lack is masked in their rows.

    Returns
    -------
    `~astropy.table.Table`

    Raises
    ------
    CoordinateError
        If pixel lists are on different grids; merge those with `image`.
    """
    tables = [tables] if isinstance(tables, Table) else list(tables)
    if not tables:
        raise CoordinateError("There are no tables to stack.")
    systems: dict[tuple[frozenset[str], str], list[Binding | None]] = defaultdict(
        lambda: [None] * len(tables)
    )
    for k, table in enumerate(tables):
        require_table(table)
        for binding in bindings(table.columns):
            systems[frozenset(binding.names), binding.entry.key][k] = binding
    stacks = [_Stack(own, tables) for own in systems.values()]
    anew: set[_Stack] = {stack for stack in stacks if not stack.is_alike}
    while True:
        result, entries = _stacked(tables, stacks, anew)
        wrong = {
            stack
            for stack, entry in zip(stacks, entries, strict=True)
            if stack not in anew and not stack.is_met_by(bind(entry, result.columns))
        }
        if not wrong:
            break
        anew |= wrong
    store(result.columns, entries)
    _warn_of_mixed_references(tables, result, entries)
    for stack in stacks:
        if stack.undescribed:
            warn(
                f"Tables {listing(stack.undescribed)} give {stack.first.columns[0]!r} "
                f"no coordinates for key={stack.first.key!r}, so their rows get NaN."
            )
    return result


class _Stack:
    """One system through all the tables."""

    def __init__(self, own: Sequence[Binding | None], tables: Sequence[Table]) -> None:
        self.own = own
        self.lengths = [len(table) for table in tables]
        self.present = [binding for binding in own if binding]
        self.first = self.present[0].entry
        for binding in self.present:
            if binding.misfit and binding.is_stale:
                raise binding.misfit.error()
        self.undescribed = [
            k
            for k, (binding, table) in enumerate(zip(own, tables, strict=True))
            if not binding
            and len(table)
            and any(name in table.columns for name in self.first.columns)
        ]
        self.row_groups = self._all_row_groups()
        self.needs_circumstances = any(
            group.description
            and (group.description.of_kind("spectral") or not _is_fixed_on_sky(group))
            for group in self.row_groups
        )
        if self.first.form is Form.PIXEL:
            self._require_one_grid()
        self.is_alike = self.first.form is Form.PIXEL or self._are_spelt_alike()

    def _all_row_groups(self) -> list[RowGroup]:
        row_groups, start = [], 0
        lookups: dict[LookupName, Lookup] = {}
        for binding, length in zip(self.own, self.lengths, strict=True):
            rows = np.arange(start, start := start + length)
            for group in (
                (binding.row_groups() if binding else [RowGroup(None, None)])
                if length
                else ()
            ):
                if (
                    binding
                    and binding.entry.columns != self.first.columns
                    and group.description
                ):
                    order = [
                        binding.entry.columns.index(n) + 1 for n in self.first.columns
                    ]
                    group = replace(
                        group, description=in_order(group.description, order)
                    )
                description = group.description and under_free_versions(
                    group.description, lookups
                )
                row_groups.append(
                    replace(group, rows=rows[group.index], description=description)
                )
        return row_groups or self.present[0].row_groups()

    def _require_one_grid(self) -> None:
        names = listing(self.first.columns)
        if self.undescribed:
            raise CoordinateError(
                f"The pixel list {names} has other coordinates, or none, in tables "
                f"{listing(self.undescribed)}. Merge event lists on the sky with "
                "fitswcs_ext.image."
            )
        known = [
            replace(group, rows=None)
            for group in self.row_groups
            if group.description or group.faults
        ]
        for other in known[1:] if not self.first.refs() else ():
            if differing := differences(known[:1], [other], 1):
                raise CoordinateError(
                    f"The pixel list {names} is on different grids: the tables differ "
                    f"in {listing([self.first.label(param) for param in differing])}. "
                    "Merge event lists on the sky with fitswcs_ext.image(..., "
                    "wcs=...)."
                )

    def _matters(self, param: Param) -> bool:
        """Whether a table-wide keyword that differs is worth a column."""
        if param.name.startswith(_CIRCUMSTANCES):
            return self.needs_circumstances and self.first.form is not Form.PIXEL
        return any(
            p.description and param.name in p.description.frame_names
            for p in self.row_groups
        )

    def _are_spelt_alike(self) -> bool:
        """Whether the tables have the same keywords, and the same ones as columns."""

        def spelling(binding: Binding) -> Any:
            lookups = [e.lookups for e in (binding.entry, *binding.entry.targets)]
            return (
                binding.entry.convention,
                lookups,
                {
                    param: (v.column, unit_of(binding.columns.get(v.column)))
                    if isinstance(v, Ref)
                    else None
                    for param, v in binding.entry.stated.items()
                    if param in binding.entry.values
                    or isinstance(v, Ref)
                    or self._matters(param)
                },
            )

        lacking = any(
            length and not b for b, length in zip(self.own, self.lengths, strict=True)
        )
        first = spelling(self.present[0])
        labels = {b.entry.values.get(WCSX) for b in self.present}
        return (
            not lacking
            and len(labels) == 1
            and all(spelling(b) == first for b in self.present)
        )

    def as_spelt(self, names: list[str]) -> tuple[Entry, dict[str, Column]]:
        """The first table's entry, with a column for each card that differs."""
        added: dict[str, Column] = {}
        fields: dict[str, Any] = {"values": {}, "inherited": {}}
        for param, value in self.first.stated.items():
            own = param in self.first.values
            every = [binding.entry.stated.get(param) for binding in self.present]
            if any(other != value for other in every):
                typed = [as_parameter(param, other) for other in every]
                if self.first.form is Form.PIXEL or param == WCST:
                    if param.name.startswith(
                        (*_CIRCUMSTANCES, "CRDER", "CSYER")
                    ) or not (own or self._matters(param)):
                        continue
                elif None in typed or not (own or self._matters(param)):
                    continue
                else:
                    name = parameter_name(self.first, param, [*names, *added])
                    lengths = [
                        n for n, b in zip(self.lengths, self.own, strict=True) if b
                    ]
                    added[name] = Column(np.repeat(typed, lengths), name=name)
                    value, own = (
                        Ref(name),
                        own
                        or bool(not self.first.convention and spell(Form.ARRAY, param)),
                    )
            fields["values" if own else "inherited"][param] = value
        return replace(self.first, **fields), added

    def anew(self, names: list[str]) -> tuple[Entry, dict[str, Column]]:
        """The coordinates of every row, in standard keywords."""
        if self.first.form is Form.ROWS:
            raise CoordinateError(
                "The tables describe the images of their rows with different keywords."
            )
        description = merged(self.row_groups, sum(self.lengths))
        entry, added = entry_of(
            description, self.first.form, self.first.columns, self.first.key, names
        )
        kept = {
            p: v
            for p, v in self.first.values.items()
            if p == WCST and not isinstance(v, Ref)
        }
        if self.first.form is Form.ARRAY:
            cell = self.present[0].columns[self.first.columns[0]].shape[:0:-1]
            kept |= dimensions_column(
                self.row_groups, cell, sum(self.lengths), names, added
            )
        return replace(entry, values={**entry.values, **kept}), added

    def is_met_by(self, binding: Binding) -> bool:
        if self.first.form is Form.PIXEL and not self.first.refs():
            return True
        try:
            return not differences(
                self.row_groups, binding.row_groups(), sum(self.lengths)
            )
        except (
            CoordinateError
        ):  # rows too unlike to compare, which only their own keywords can state
            return True


def _is_fixed_on_sky(group: RowGroup) -> bool:
    """Whether its sky frame, if any, needs no date and no place."""
    description = group.description
    if description is None or description.sky_axes is None:
        return True
    name = description.types[description.sky_axes[0]].name
    return (
        name in ("RA", "GLON", "SLON", "ELON") and description.get("RADESYS") != "GAPPT"
    )


def _stacked(
    tables: Sequence[Table], stacks: Sequence[_Stack], anew: set[_Stack]
) -> tuple[Table, list[Entry]]:
    """The stacked table, without systems, and their entries."""
    bare = []
    for k, table in enumerate(tables):
        spent: set[str] = set()
        needed: set[str] = set()
        for stack in stacks:
            if binding := stack.own[k]:
                own = {
                    v.column
                    for v in binding.entry.stated.values()
                    if isinstance(v, Ref)
                }
                (spent if stack in anew else needed).update(own)
        # Greenbank columns that are made anew may be numbered otherwise in each table.
        spent = {n for n in spent - needed if (a := address_of(n.upper())) and a.column}
        bare.append(_without_systems(table, spent))
    result = astropy_table.vstack(bare) if len(bare) > 1 else bare[0].copy()
    result.meta = _agreed([table.meta for table in tables])
    entries = []
    for stack in stacks:
        entry, added = (stack.anew if stack in anew else stack.as_spelt)(
            result.colnames
        )
        for column in added.values():
            result.add_column(column)
        entries.append(entry)
    linked = with_targets(entries)
    # A reference whose target had been removed keeps the copy that it carries.
    return result, [
        new if new.targets else old for old, new in zip(entries, linked, strict=True)
    ]


def _without_systems(table: Table, spent: set[str]) -> Table:
    columns = [column[:] for name, column in table.columns.items() if name not in spent]
    for column in columns:
        put(column, {}, lambda key, _: ":system:" in key)
    return type(table)(columns, copy=False)


def _agreed(metas: Sequence[Any]) -> dict[Any, Any]:
    """The cards on which no two tables disagree, and the commentary of all."""
    found = defaultdict(list)
    for meta in metas:
        for key, value in meta.items():
            found[key].append(value)
    agreed = {}
    for key, values in found.items():
        if all(np.array_equal(value, values[0]) for value in values):
            agreed[key] = deepcopy(values[0])
        elif key in ("comments", "HISTORY", ""):
            agreed[key] = [
                line for lines in dict.fromkeys(map(tuple, values)) for line in lines
            ]
    return agreed


def _warn_of_mixed_references(
    tables: Sequence[Table], result: Table, entries: Sequence[Entry]
) -> None:
    """Columns that are in no system may count from these cards too."""
    by_row = {p for e in entries for p, v in e.stated.items() if isinstance(v, Ref)}
    mixed = [
        key
        for key in dict.fromkeys(key for table in tables for key in table.meta)
        if key not in result.meta
        and (address := address_of(str(key).upper()))
        and address.param.name in {*TIME, "RADESYS", "EQUINOX"}
        and address.param not in by_row
    ]
    if mixed:
        warn(
            f"The tables differ in {listing(mixed)}, so the result does not have "
            "those cards, and its plain columns of times or positions mix references. "
            "Convert them to one before stacking."
        )
