"""An alternate description on the columns of a copy of a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import Table

from .._header.column_values import numbers
from .._header.entry import Ref
from .._header.keywords import Form, has_letter
from .._header.normalize import ALL, faults_of
from .._table.attach import attach
from .._table.binding import Binding, bindings
from .._table.column_meta import put, read_system
from .._table.finding import system
from .._table.storing import store
from .._table.system import CoordinateSystem, described_by
from .._wcs.description import Description, Param
from .._wcs.errors import CoordinateError, listing
from .._wcs.row_groups import RowGroup
from .axes import with_column_names
from .holder import Holder
from .plain_columns import with_column_units

_TDIM = Param("TDIM")


class TableHolder(Holder):
    """An array column, or pixel-list columns of one system or of several."""

    def __init__(
        self,
        table: Table,
        columns: Sequence[str],
        key: str,
        name: str,
        from_key: str,
        overwrite: bool,
    ) -> None:
        super().__init__(key, name)
        found = system(table, *columns, key=from_key)
        self._source = table
        self._entries = [binding.entry for binding in described_by(found).bindings]
        self._form = self._entries[0].form
        if self._form is Form.ROWS:
            raise CoordinateError(
                "The rows of this table describe images that are elsewhere. Pass the "
                "WCS of one, from system(table).wcs(row)."
            )
        # Axes that were not named stay in the system, after the others.
        every = [
            name for binding in described_by(found).bindings for name in binding.names
        ]
        self._names = tuple(dict.fromkeys([*found.columns, *every]))
        if self._form is Form.PIXEL:
            self.columns = self._names
        self.table = table
        self.has_rows = self._form is not Form.PIXEL
        self._replaced = self._with_letter(table)
        if self._replaced and not overwrite:
            raise self._letter_is_taken(f"on {listing(self._replaced[0].names)}")
        self.row_groups = [
            replace(p, description=self._completed(found, p.description))
            for p in described_by(found).row_groups(ALL)
        ]
        for fault in faults_of(self.row_groups):
            if fault.breaks:
                raise fault.error()
        if not any(group.description for group in self.row_groups):
            raise CoordinateError(
                f"Every row of {listing(self._names)} has a null parameter, so there "
                "are no coordinates to start from. Fill them in."
            )

    def _completed(
        self, found: CoordinateSystem, description: Description | None
    ) -> Description | None:
        """With what the columns of a pixel list say of its axes."""
        if description is None or self._form is not Form.PIXEL:
            return description
        description = described_by(found).with_time_unit(description)
        columns = [self._source[name] for name in self._names]
        return with_column_names(with_column_units(description, columns), self._names)

    def pixel_range(self, group: RowGroup, j: int) -> tuple[float, float] | None:
        if self._form is not Form.PIXEL:
            return super().pixel_range(group, j)
        pixels = np.ravel(numbers(self._source[self._names[j - 1]], group.index))  # type: ignore[arg-type]
        pixels = pixels[np.isfinite(pixels)]
        return (pixels.min(), pixels.max()) if pixels.size else None

    def _with_letter(self, table: Table) -> list[Binding]:
        """The systems of the new letter on any of the columns."""
        return [
            binding
            for binding in bindings(table.columns)
            if binding.entry.key == self.key and set(binding.names) & set(self._names)
        ]

    def _with_alternate(self, row_groups: list[RowGroup]) -> Table:
        table = self._source.copy()
        own, inherited = self._shared_statements()
        shared = [param.name for param in (*own, *inherited)]
        cell = table[self._names[0]].shape[:0:-1]
        row_groups = [
            RowGroup(
                group.rows,
                group.description and group.description.updated({}, without=shared),
                cell if _TDIM in own else group.shape,
            )
            for group in row_groups
        ]
        attach(table, self._names, self._form, self.key, row_groups)
        self._forget_remnants(table)
        entry = self._with_letter(table)[0].entry
        entry = replace(
            entry,
            values={**entry.values, **own},
            inherited={**entry.inherited, **inherited},
        )
        store(table.columns, [entry])
        return table

    def _shared_statements(self) -> tuple[dict[Param, Any], dict[Param, Any]]:
        """The source's own and inherited keywords that serve every letter.

        They are stated as the source states them, so that no column is doubled.
        """
        own: dict[Param, Any] = {}
        inherited: dict[Param, Any] = {}
        for entry in self._entries:
            for param, value in entry.stated.items():
                if param == _TDIM:
                    own[param] = value
                elif has_letter(param.name) or (
                    isinstance(value, Ref) and value.column not in self._source.columns
                ):
                    continue
                elif param in entry.values and not entry.convention:
                    own.setdefault(param, value)
                else:
                    inherited.setdefault(param, value)
        return own, {p: value for p, value in inherited.items() if p not in own}

    def _forget_remnants(self, table: Table) -> None:
        """Take a replaced pixel list off its other columns, where it would break."""

        def is_replaced(record: str, text: str) -> bool:
            return ":system:" in record and read_system(text)[0].key == self.key

        for binding in self._replaced:
            for name in set(binding.names) - set(self._names):
                put(table[name], {}, is_replaced)
