"""The coordinate system of one or more columns."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u

from .._keywords.column_values import is_ragged, unit_of
from .._keywords.resolve import ALL, faults_of
from .._model.description import Description, Param
from .._model.errors import CoordinateError, Fault, fault_of, listing, printable
from .._model.image_wcs import image_wcs
from .._model.parts import Part, are_alike, in_order, is_separable
from .._model.row_groups import collapsed
from .._model.transform import Transform
from . import astropy_objects
from .binding import Binding, bindings
from .combination import combined
from .evaluation import Evaluation, Rows, common_units, converted
from .pickling import packed, unpacked

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord, SpectralCoord, StokesCoord
    from astropy.time import Time
    from astropy.wcs import WCS


class CoordinateSystem:
    """One description of the world coordinates of some columns.

    Get one from `system` or `systems`; it is not made directly. It reads the
    columns that the table had at that moment, and does not copy them. A system
    whose keywords are broken can be listed, and raises `CoordinateError` when used.

    Wherever a method takes ``rows``, that is anything which indexes a table: a
    number, a slice, an array of numbers, or a mask.
    """

    __module__ = "fitswcs_ext"

    def __init__(self, own: Sequence[Binding], columns: Sequence[str] = ()) -> None:
        self._bindings = tuple(own)
        self._entry = own[0].entry
        every = [name for binding in own for name in binding.names]
        self._names = tuple(columns or every)
        # The axes asked for come first; any others that they depend on follow.
        order = [*self._names, *(name for name in every if name not in self._names)]
        self._order = [every.index(name) + 1 for name in order]
        by_name = {name: c for binding in own for name, c in binding.columns.items()}
        self._data = [by_name[name] for name in order]

    def __getstate__(self) -> dict[str, Any]:
        # Columns and their records, so that a pickle outlives changes to our classes.
        data = {
            name: packed(column)
            for binding in self._bindings
            for name, column in binding.columns.items()
        }
        places = [(binding.names, binding.entry.key) for binding in self._bindings]
        return {"data": data, "places": places, "columns": self._names}

    def __setstate__(self, state: dict[str, Any]) -> None:
        data = {name: unpacked(name, *column) for name, column in state["data"].items()}
        found = {(b.names, b.entry.key): b for b in bindings(data)}
        own = [found[place] for place in state["places"]]
        CoordinateSystem.__init__(self, own, state["columns"])

    @property
    def columns(self) -> tuple[str, ...]:
        """The array column, or the pixel-list column of each axis."""
        return self._names

    @property
    def key(self) -> str:
        """The letter of the description: blank for the primary one."""
        return self._entry.key

    @property
    def name(self) -> str:
        """WCSNAME, or an empty string."""
        names = self._across_rows(lambda d: [d.get("WCSNAME", default="")])
        stated = self._entry.stated.get(Param("WCSNAME"))
        return names[0] if names else stated if isinstance(stated, str) else ""

    @property
    def types(self) -> tuple[str, ...]:
        """The CTYPE of each axis. Where rows differ, the types are joined by ``|``."""
        found = self._across_rows(lambda d: [kind.text for kind in d.types.values()])
        stated = self._entry.values.items()
        as_written = [
            v if isinstance(v, str) else ""
            for p, v in sorted(stated, key=lambda item: item[0])
            if p.name == "CTYPE"
        ]
        return self._shown(found or as_written)

    @property
    def units(self) -> tuple[u.UnitBase, ...]:
        """The unit of each axis; where rows differ, that of the first."""
        parts = [part for part in self._parts(ALL) if part.description] or self._usable(
            Rows.of(None, self._nrows)
        )
        return self._shown(self._units(parts[:1]))

    def world(self, rows: Any = None) -> tuple[Any, ...]:
        """Give the world coordinates of every element.

        Parameters
        ----------
        rows : int, slice or array-like, optional
            The rows. By default, all.

        Returns
        -------
        tuple of `~astropy.units.Quantity`
            One for each axis, in FITS order and in the file's units, each with
            the shape of the column. An axis that does not vary is a read-only
            view. Null input gives NaN. For a variable-length column, each axis
            is a list with one Quantity for each row.
        """
        chosen = Rows.of(rows, self._nrows)
        evaluation, _, units = self._evaluate(chosen)
        if not evaluation.is_ragged:
            arrays = self._shown(evaluation.compact())
            return tuple(
                evaluation.spread(values) << unit
                for values, unit in zip(arrays, units, strict=False)
            )
        axes = [
            [values << unit for values in axis]
            for axis, unit in zip(evaluation.ragged(), units, strict=True)
        ]
        return self._shown([axis[0] for axis in axes] if chosen.is_single else axes)

    def pixel(self, *world: Any, row: Any = None) -> tuple[Any, ...]:
        """Find the FITS pixels, whose first centre is 1, at some world coordinates.

        Parameters
        ----------
        *world : `~astropy.units.Quantity` or array-like
            One for each axis; bare numbers are in `units`. A
            `~astropy.coordinates.SkyCoord` in any frame stands for both sky axes.
        row : int, optional
            The row whose coordinates to use. It is needed where the rows differ,
            unless the values have a row axis, as those from `world` have.

        Returns
        -------
        tuple of `numpy.ndarray`
            One for each axis, NaN where there is no such pixel.
        """
        chosen = Rows.of(row, self._nrows)
        parts = self._separate(self._usable(chosen))
        known = [part.description for part in parts if part.description]
        differ = not are_alike(parts)
        units = self._shown(self._units(parts))
        values = astropy_objects.as_numbers(world, known, units)
        shape = np.broadcast_shapes(*(value.shape for value in values))
        by_row = differ and not chosen.is_single
        if by_row and (len(shape) != self._data[0].ndim or shape[0] != chosen.count):
            raise CoordinateError(
                "The coordinates change from row to row. Say which, as in "
                "pixel(..., row=0), or give values shaped like those from world()."
            )
        ndim = len(shape) + (not by_row)
        values = [
            value.reshape((1,) * (ndim - value.ndim) + value.shape) for value in values
        ]
        pixels = [np.full(shape if by_row else (1, *shape), np.nan) for _ in values]
        for part in parts if by_row else [replace(parts[0], rows=None)]:
            if part.description:
                own = [
                    converted(
                        value if len(value) == 1 else value[part.index], unit, wanted
                    )
                    for value, unit, wanted in zip(
                        values, units, part.description.units.values(), strict=True
                    )
                ]
                for pixel, found in zip(
                    pixels, Transform(part.description).to_pixel(own), strict=True
                ):
                    pixel[part.index] = found
        return tuple(pixel if by_row else pixel[0] for pixel in pixels)

    def wcs(self, row: int | None = None) -> "WCS":
        """Make the WCS that an image with these coordinates would have.

        Parameters
        ----------
        row : int, optional
            The row. It is needed only where the rows differ.

        Returns
        -------
        `~astropy.wcs.WCS`
            A new object. As always in astropy, its celestial axes are in
            degrees and its spectral axes in SI units.
        """
        parts = self._separate(self._usable(Rows.of(row, self._nrows)))
        description = parts[0].description
        if len(parts) > 1 and not are_alike(parts):
            raise CoordinateError(
                f"The coordinates of {listing(self.columns)} change from row to row, "
                "and a WCS describes one row. Say which, as in wcs(row=0)."
            )
        if description is None:
            raise CoordinateError(
                "That row has a null parameter, and so no coordinates."
            )
        Transform(description)  # raises what is wrong with it
        wcs = image_wcs(self._with_time_unit(description))
        if self._entry.form == "array" and len({part.shape for part in parts}) == 1:
            wcs.pixel_shape = (*parts[0].shape, *[1] * wcs.naxis)[: wcs.naxis]
        return wcs

    def skycoord(self, rows: Any = None) -> "SkyCoord":
        """Give the sky position of every element, in the frame that the file states.

        Parameters
        ----------
        rows : int, slice or array-like, optional
            The rows, which must share a frame. By default, all.

        Returns
        -------
        `~astropy.coordinates.SkyCoord`
            With the shape of the column; a list of them for a variable-length one.
        """
        return self._as_object(astropy_objects.sky, rows)

    def spectral(self, rows: Any = None) -> "SpectralCoord":
        """Give the spectral coordinate of every element.

        Parameters
        ----------
        rows : int, slice or array-like, optional
            The rows, which must share a standard of rest. By default, all.

        Returns
        -------
        `~astropy.coordinates.SpectralCoord`
            With the rest value, the Doppler convention, the observer and the
            target, as far as the file states them. Air wavelengths are
            converted to vacuum.
        """
        return self._as_object(astropy_objects.spectral, rows)

    def time(self, rows: Any = None) -> "Time":
        """Give the instant of every element.

        Parameters
        ----------
        rows : int, slice or array-like, optional
            The rows. By default, all.

        Returns
        -------
        `~astropy.time.Time`
            Counted from the file's reference epoch, on its time scale; masked
            where the input is null.
        """
        return self._as_object(astropy_objects.time, rows)

    def stokes(self, rows: Any = None) -> "StokesCoord":
        """Give the polarisation of every element.

        Parameters
        ----------
        rows : int, slice or array-like, optional
            The rows. By default, all.

        Returns
        -------
        `~astropy.coordinates.StokesCoord`
            With the shape of the column.
        """
        return self._as_object(astropy_objects.stokes, rows)

    def uncertainty(self) -> tuple[u.Quantity, ...]:
        """Give the random and systematic errors, CRDER and CSYER, in quadrature.

        Returns
        -------
        tuple of `~astropy.units.Quantity`
            One for each axis: a scalar, or one value for each row where they differ.
        """
        parts = self._usable(Rows.of(None, self._nrows))
        units = self._shown(self._units(parts))
        errors = np.full((len(units), max(self._nrows, 1)), np.nan)
        for part in parts:
            if description := part.description:
                Transform(description)
                for i, unit in enumerate(units, 1):
                    both = (
                        description.get(name, i, default=0.0)
                        for name in ("CRDER", "CSYER")
                    )
                    errors[i - 1, part.index] = converted(
                        np.hypot(*both), description.units[i], unit
                    )
        return tuple(
            collapsed(error) << unit for error, unit in zip(errors, units, strict=True)
        )

    def __repr__(self) -> str:
        columns, key, name, types, _, trouble = self._summary()
        details = [
            f"of {columns}",
            key and f"key {key}",
            name and repr(name),
            types,
            trouble,
        ]
        return f"<CoordinateSystem {'; '.join(filter(None, details))}>"

    def _summary(self) -> list[str]:
        """Its columns, letter, name, types, units and what breaks it, as safe text."""
        fault = self._fault()
        units = [] if fault else [str(unit) or "-" for unit in self.units]
        types = [text or "-" for text in self.types]
        cells = [
            ", ".join(self.columns),
            self.key.strip(),
            self.name,
            ", ".join(types),
            ", ".join(units),
        ]
        return [
            printable(cell) for cell in (*cells, f"broken: {fault}" if fault else "")
        ]

    def _fault(self) -> Fault | None:
        try:
            return next(
                (fault for fault in faults_of(self._parts(ALL)) if fault.breaks), None
            )
        except CoordinateError as error:
            return fault_of(error)

    @property
    def _nrows(self) -> int:
        return len(self._data[0])

    def _parts(self, index: Any) -> list[Part]:
        count = (
            len(range(self._nrows)[index]) if isinstance(index, slice) else len(index)
        )
        parts = combined([binding.parts(index) for binding in self._bindings], count)
        if self._order == sorted(self._order):
            return parts
        return [
            replace(part, description=in_order(part.description, self._order))
            if part.description
            else part
            for part in parts
        ]

    def _usable(self, rows: Rows) -> list[Part]:
        """The parts of some rows, none of them broken."""
        parts = self._parts(rows.index)
        if (
            not rows.count and self._nrows
        ):  # take types and units from a row that has them
            known = [p for p in self._parts(ALL) if p.description][:1]
            parts = [
                Part(None, p.description and p.description.take(slice(0)), p.shape)
                for p in known
            ] or parts
        for part in parts:
            for fault in part.faults:
                if fault.breaks:
                    raise fault.error()
        return parts

    def _separate(self, parts: list[Part]) -> list[Part]:
        """The parts with only the axes that were asked for."""
        if len(self._names) == len(self._order):
            return parts
        axes = range(1, len(self._names) + 1)
        if not all(is_separable(p.description, axes) for p in parts if p.description):
            every = [name for binding in self._bindings for name in binding.names]
            raise CoordinateError(
                f"The coordinates of {listing(self.columns)} depend on other columns. "
                f"Ask for all of {listing(every)}."
            )
        return [
            replace(p, description=p.description and in_order(p.description, axes))
            for p in parts
        ]

    def _shown(self, per_axis: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(
            per_axis[: len(self._names)] if self._entry.form == "pixel" else per_axis
        )

    def _units(self, parts: list[Part]) -> list[u.UnitBase]:
        """The unit of each axis for some rows, which may all be null."""
        if not any(part.description for part in parts):
            parts = [part for part in self._parts(ALL) if part.description][:1]
        if not parts:
            naxis = max((param.i for param in self._entry.values), default=0)
            return [u.dimensionless_unscaled] * max(naxis, len(self._order))
        return common_units(parts)

    def _across_rows(self, texts: Any) -> list[str]:
        """Some texts of each description, joined by a bar where the rows differ."""
        try:
            found = [
                texts(part.description) for part in self._parts(ALL) if part.description
            ]
        except CoordinateError:
            return []
        return [
            "|".join(
                dict.fromkeys(t for cell in cells for t in np.ravel(cell).tolist())
            )
            for cells in zip_longest(*found, fillvalue="")
        ]

    def _evaluate(self, rows: Rows) -> tuple[Evaluation, list[Part], list[u.UnitBase]]:
        parts = self._usable(rows)
        units = self._units(parts)
        return (
            Evaluation(self._entry.form, self._data, rows, parts, units),
            parts,
            units,
        )

    def _with_time_unit(self, description: Description) -> Description:
        """In a pixel list, a time column's own unit outranks TIMEUNIT."""
        for i in description.of_kind("time") if self._entry.form == "pixel" else ():
            unit = unit_of(self._data[i - 1])
            if (
                unit is not None
                and unit.is_equivalent(u.s)
                and description.units[i] == u.one
            ):
                return description.updated({Param("CUNIT", i): unit})
        return description

    def _as_object(self, make: Any, rows: Any) -> Any:
        chosen = Rows.of(rows, self._nrows)
        if is_ragged(self._data[0]) and not chosen.is_single:
            return [
                self._as_object(make, row)
                for row in np.arange(self._nrows)[chosen.index]
            ]
        evaluation, parts, units = self._evaluate(chosen)
        if not any(part.description for part in parts):
            parts = [part for part in self._parts(ALL) if part.description][:1]
            parts = [
                Part(None, p.description and p.description.take([0] * chosen.count))
                for p in parts
            ]
        if not parts:
            raise CoordinateError(
                "Every row has a null parameter, so there are no coordinates."
            )
        parts = [
            replace(
                p, description=p.description and self._with_time_unit(p.description)
            )
            for p in parts
        ]
        if evaluation.is_ragged:
            arrays = [axis[0] for axis in evaluation.ragged()]
        else:
            arrays = [a[0] if chosen.is_single else a for a in evaluation.compact()]
        world = self._shown(
            [values << unit for values, unit in zip(arrays, units, strict=True)]
        )
        shape = (
            arrays[0].shape
            if evaluation.is_ragged
            else evaluation.shape[chosen.is_single :]
        )
        return make(
            astropy_objects.World(world, shape, parts, chosen.count, self._entry.form)
        )
