"""Cutting and rebinning the cells of array columns, with their coordinates."""

from .functions import cutout, rebin

__all__ = ["cutout", "rebin"]
