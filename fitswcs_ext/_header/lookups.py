"""Fetching the lookup tables that -TAB axes name."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from astropy.io import fits

from .._wcs.description import Lookup, LookupName
from .._wcs.lookup_tables import lookup_groups
from .entry import Columns, Entry
from .normalize import normalize

Fetch = Callable[[LookupName], Lookup | None]


def place_of(hdu: Any) -> tuple[str, Any, Any]:
    """The name, version and level by which a -TAB axis finds an extension."""
    return hdu.name.upper(), hdu.header.get("EXTVER", 1), hdu.header.get("EXTLEVEL", 1)


def find_lookup(
    hdus: Iterable[Any],
    name: LookupName,
    data_of: Callable[[Any], Any] = attrgetter("data"),
) -> Lookup | None:
    """The coordinate array or index vector that a -TAB axis names, if it is there."""
    for hdu in hdus:
        if isinstance(hdu, fits.BinTableHDU) and place_of(hdu) == name[:3]:
            data = data_of(hdu)
            for column in hdu.columns if len(data) == 1 else ():
                if column.name.upper() == name.column:
                    values = np.asarray(data[column.name][0])
                    if values.dtype.kind in "iuf":
                        return Lookup(values.astype(float), column.unit or "")
    return None


def with_lookups(entry: Entry, columns: Columns, fetch: Fetch) -> Entry:
    """The entry, with those of its lookups that ``fetch`` finds."""
    if not any(param.name == "PS" for param in entry.values):
        return entry
    names = {
        group.description.lookup_name(i, m)
        for group in normalize(entry, columns)
        if group.description
        for axes in lookup_groups(group.description)
        for i in axes
        for m in (1, 2)
    }
    found = {name: fetch(name) for name in sorted(names) if name.column}
    return replace(entry, lookups={name: one for name, one in found.items() if one})
