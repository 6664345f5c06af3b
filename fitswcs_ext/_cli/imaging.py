"""``fitswcs image``."""

from argparse import Namespace
from typing import Any

from astropy.io import fits
from astropy.table import Table

from .._events.imaging import binning
from .._io.files import replacing
from .inputs import Input, items, numbers
from .inspecting import first_described
from .outputs import require_fits_output
from .plotting import draw, prepare
from .terminal import show


def image(options: Namespace) -> int:
    if options.output:
        require_fits_output(options.output, options.overwrite)
    if options.plot:
        prepare(options.plot, options.overwrite)
    sources, hdu = _sources([Input.of(word) for word in options.files])
    limit = {} if options.max_bytes is None else {"max_bytes": options.max_bytes}
    binned = binning.image(
        sources,
        *items(options.columns),
        bin=_one_or_each(numbers(items(options.bin), "--bin")),
        range=options.range and _one_or_each(_ranges(items(options.range))),
        weights=options.weights,
        wcs=options.wcs and _grid(Input.of(options.wcs)),
        hdu=hdu,
        key=options.key,
        **limit,
    )
    if options.output:
        with replacing(options.output, options.overwrite) as stream:
            fits.PrimaryHDU(binned.data, binned.header).writeto(stream)
    if options.plot:
        draw(binned, options.plot, options.overwrite)
    header, shape = binned.header, " x ".join(map(str, binned.data.shape[::-1]))
    show(
        f"Wrote {' and '.join(filter(None, [options.output, options.plot]))}: {shape} "
        f"pixels, {header['NBINNED']} events; left out {header['NOUTSIDE']} out of "
        f"range and {header['NNULL']} null."
    )
    return 0


def _sources(inputs: list[Input]) -> tuple[list[Any], Any]:
    """Paths, which are streamed, and their one HDU; tables if the HDUs differ."""
    if len({named.hdu for named in inputs}) == 1:
        return [named.path for named in inputs], inputs[0].hdu
    options = {"format": "fits-wcs", "memmap": True, "unit_parse_strict": "silent"}
    return [Table.read(path, hdu=hdu, **options) for path, hdu in inputs], None


def _one_or_each(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values


def _ranges(words: list[str]) -> list[Any]:
    """LOW:HIGH for each axis; a colon alone leaves that axis its default."""
    if any(word.count(":") != 1 for word in words):
        raise ValueError("--range takes LOW:HIGH, as in --range 1:600 or 1:600 1:300.")
    return [
        None if word == ":" else tuple(numbers(word.split(":"), "--range"))
        for word in words
    ]


def _grid(named: Input) -> fits.Header:
    with named.open() as source:
        images = [(n, hdu) for n, hdu in named.chosen(source) if hdu.is_image]
        number = first_described(source, images, "image with coordinates")
        return source.choose(number).header.copy()
