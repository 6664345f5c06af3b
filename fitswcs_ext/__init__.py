"""World coordinates in FITS tables, and the whole FITS unit language."""
