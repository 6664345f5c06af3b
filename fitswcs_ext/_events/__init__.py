"""Streaming over event lists: selecting, merging and binning them."""
