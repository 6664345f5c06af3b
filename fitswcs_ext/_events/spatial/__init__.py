"""Spatial cuts: region files and `regions` objects, applied to event positions."""
