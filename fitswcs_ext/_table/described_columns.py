"""Some columns and their descriptions, as the row groups that can be evaluated."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
from astropy import units as u

from .._header.column_values import unit_of
from .._header.keywords import Form
from .._header.normalize import ALL, faults_of
from .._wcs.arrangement import in_order, is_separable
from .._wcs.description import Description, Param
from .._wcs.errors import CoordinateError, Fault, fault_of, listing
from .._wcs.row_groups import RowGroup
from .binding import Binding
from .combination import combined
from .evaluation import Evaluation, Rows, common_units


class DescribedColumns:
    """The axes of one or more bindings, in the order in which they were asked for."""

    def __init__(self, own: Sequence[Binding], columns: Sequence[str] = ()) -> None:
        self.bindings = tuple(own)
        self.entry = own[0].entry
        every = [name for binding in own for name in binding.names]
        self.names = tuple(columns or every)
        # The axes asked for come first; any others that they depend on follow.
        order = [*self.names, *(name for name in every if name not in self.names)]
        self.order = [every.index(name) + 1 for name in order]
        by_name = {name: c for binding in own for name, c in binding.columns.items()}
        self.data = [by_name[name] for name in order]

    def fault(self) -> Fault | None:
        try:
            return next(
                (fault for fault in faults_of(self.row_groups(ALL)) if fault.breaks),
                None,
            )
        except CoordinateError as error:
            return fault_of(error)

    @property
    def nrows(self) -> int:
        return len(self.data[0])

    def row_groups(self, index: Any) -> list[RowGroup]:
        count = (
            len(range(self.nrows)[index]) if isinstance(index, slice) else len(index)
        )
        row_groups = combined(
            [binding.row_groups(index) for binding in self.bindings], count
        )
        if self.order == sorted(self.order):
            return row_groups
        return [
            replace(group, description=in_order(group.description, self.order))
            if group.description
            else group
            for group in row_groups
        ]

    def usable(self, rows: Rows) -> list[RowGroup]:
        """The row groups of some rows, none of them broken."""
        row_groups = self.row_groups(rows.index)
        if (
            not rows.count and self.nrows
        ):  # take types and units from a row that has them
            known = [p for p in self.row_groups(ALL) if p.description][:1]
            row_groups = [
                RowGroup(None, p.description and p.description.take(slice(0)), p.shape)
                for p in known
            ] or row_groups
        for group in row_groups:
            for fault in group.faults:
                if fault.breaks:
                    raise fault.error()
        return row_groups

    def separate(self, row_groups: list[RowGroup]) -> list[RowGroup]:
        """The row groups with only the axes that were asked for."""
        if len(self.names) == len(self.order):
            return row_groups
        axes = range(1, len(self.names) + 1)
        if not all(
            is_separable(p.description, axes) for p in row_groups if p.description
        ):
            every = [name for binding in self.bindings for name in binding.names]
            raise CoordinateError(
                f"The coordinates of {listing(self.names)} depend on other columns. "
                f"Ask for all of {listing(every)}."
            )
        return [
            replace(p, description=p.description and in_order(p.description, axes))
            for p in row_groups
        ]

    def shown(self, per_axis: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(
            per_axis[: len(self.names)] if self.entry.form is Form.PIXEL else per_axis
        )

    def units_of(self, row_groups: list[RowGroup]) -> list[u.UnitBase]:
        """The unit of each axis for some rows, which may all be null."""
        if not any(group.description for group in row_groups):
            row_groups = [group for group in self.row_groups(ALL) if group.description][
                :1
            ]
        if not row_groups:
            naxis = max((param.i for param in self.entry.values), default=0)
            return [u.dimensionless_unscaled] * max(naxis, len(self.order))
        return common_units(row_groups)

    def across_rows(self, texts: Any) -> list[str]:
        """Some texts of each description, joined by a bar where the rows differ."""
        try:
            found = [
                texts(group.description)
                for group in self.row_groups(ALL)
                if group.description
            ]
        except CoordinateError:
            return []
        return [
            "|".join(
                dict.fromkeys(t for cell in cells for t in np.ravel(cell).tolist())
            )
            for cells in zip_longest(*found, fillvalue="")
        ]

    def evaluate(
        self, rows: Rows
    ) -> tuple[Evaluation, list[RowGroup], list[u.UnitBase]]:
        row_groups = self.usable(rows)
        units = self.units_of(row_groups)
        return (
            Evaluation(self.entry.form, self.data, rows, row_groups, units),
            row_groups,
            units,
        )

    def with_time_unit(self, description: Description) -> Description:
        """In a pixel list, a time column's own unit outranks TIMEUNIT."""
        for i in description.of_kind("time") if self.entry.form is Form.PIXEL else ():
            unit = unit_of(self.data[i - 1])
            if (
                unit is not None
                and unit.is_equivalent(u.s)
                and description.units[i] == u.one
            ):
                return description.updated({Param("CUNIT", i): unit})
        return description
