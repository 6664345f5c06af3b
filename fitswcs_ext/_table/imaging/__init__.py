"""Pixel lists as images (Paper I, Sect. 3.2)."""

from .binning import image

__all__ = ["image"]
