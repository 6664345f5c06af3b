"""FITS files: opening and replacing them, and the ``fits-wcs`` reader and writer."""
