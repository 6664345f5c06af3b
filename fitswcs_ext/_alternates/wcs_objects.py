"""An alternate description as a new `astropy.wcs.WCS`."""

from typing import TYPE_CHECKING

from .._header.auxiliary import auxiliary_cards, set_auxiliary
from .._header.from_wcs import entry_of_wcs
from .._header.image_sources import described, require_faithful
from .._wcs.errors import CoordinateError
from .._wcs.image_wcs import image_wcs
from .._wcs.row_groups import RowGroup
from .holder import Holder

if TYPE_CHECKING:
    from astropy.wcs import WCS


class WCSHolder(Holder):
    """A WCS, which has one description and so no letter that could be taken."""

    def __init__(self, wcs: "WCS", key: str, name: str, from_key: str) -> None:
        super().__init__(key, name)
        own = ("", wcs.wcs.alt.strip(), wcs.wcs.name.upper())
        if from_key.strip().upper() not in own:
            raise CoordinateError(
                f"A WCS holds one description, and this is not {from_key!r}. Pass the "
                "header, or a WCS that was made from it with that key."
            )
        self._wcs = wcs
        description = described(entry_of_wcs(wcs))
        require_faithful(wcs, description)
        self.row_groups = [RowGroup(None, description, tuple(wcs.pixel_shape or ()))]

    def _with_alternate(self, row_groups: list[RowGroup]) -> "WCS":
        (group,) = row_groups
        assert group.description
        wcs = image_wcs(group.description)
        set_auxiliary(wcs, auxiliary_cards(self._wcs))
        wcs.wcs.alt = self.key
        if len(group.shape) == wcs.naxis:
            wcs.pixel_shape = group.shape
        wcs.pixel_bounds = self._wcs.pixel_bounds
        return wcs
