"""Pixel lists as images (Paper I, Sect. 3.2)."""
