"""The checker of coordinate keywords and units."""

from .checker import check

__all__ = ["check"]
