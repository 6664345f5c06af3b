"""One module for each command, with its ``EXAMPLES``, ``add_arguments`` and ``run``.

A module is imported only when its command is given.
"""

SUMMARIES = {
    "info": "list every coordinate system of every HDU",
    "check": "report each breach of the standard; exit with 1 if any is an error",
    "convert": "convert values between FITS units, or show how they convert",
    "coords": "add columns of world coordinates or dates to a table",
    "select": "keep the events in a band, a region or the good time intervals",
    "merge": "join event lists on one time reference and one sky grid",
    "image": "bin event lists to an image or a sky map",
    "cutout": "cut or rebin the spectra or images in a table's cells",
    "doppler": "add a spectral axis in another standard of rest, or for a redshift",
    "boost": "add the frame of a moving observer as an alternate description",
    "demo": "show what the package does, on files that it makes",
}
