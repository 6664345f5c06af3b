"""The grammar and the help of the command."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from textwrap import dedent, indent
from typing import Any, NoReturn

_FILE = "a FITS file; FILE[EVENTS], FILE[EVENTS,2] or FILE[1] picks an HDU"
_LISTS = ("-c", "--columns", "-b", "--bin", "--range", "--axes")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
        self.exit(2, f"fitswcs: error: {text}. See '{self.prog} --help'.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"fitswcs {version('fitswcs_ext')}")
        parser.exit()


def _manner(description: str, examples: str) -> dict[str, Any]:
    return {
        "description": description,
        "epilog": "examples:\n" + indent(dedent(examples).strip(), "  "),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        # An abbreviation would stop working when a later option began alike.
        "allow_abbrev": False,
    }


def _command(commands: Any, name: str, summary: str, examples: str) -> Any:
    description = f"{summary[0].upper()}{summary[1:]}."
    return commands.add_parser(name, help=summary, **_manner(description, examples))


def _add_output(command: Any, what: str, required: bool = True) -> None:
    command.add_argument("-o", "--output", metavar="OUT", required=required, help=what)
    _add_overwrite(command)


def _add_overwrite(command: Any) -> None:
    command.add_argument(
        "--overwrite", action="store_true", help="replace an output file that exists"
    )


def _add_columns(command: Any, what: str) -> None:
    command.add_argument(
        "-c", "--columns", nargs="+", default=[], metavar="NAME", help=what
    )


def _add_plot(command: Any) -> None:
    command.add_argument(
        "--plot",
        metavar="PICTURE",
        help="draw the image with its coordinate grid, as PNG, PDF or SVG; "
        "needs matplotlib",
    )


def _info(commands: Any) -> None:
    command = _command(
        commands,
        "info",
        "list every coordinate system of every HDU",
        """
        fitswcs info evt2.fits
        fitswcs info 'evt2.fits[EVENTS]' --json
        """,
    )
    command.add_argument("file", metavar="FILE", help=_FILE)
    command.add_argument("--json", action="store_true", help="print JSON")


def _check(commands: Any) -> None:
    command = _command(
        commands,
        "check",
        "report each breach of the standard; exit with 1 if any is an error",
        """
        fitswcs check evt2.fits spectra.fits
        fitswcs check --json *.fits
        """,
    )
    command.add_argument("files", nargs="+", metavar="FILE", help=_FILE)
    command.add_argument("--json", action="store_true", help="print JSON")


def _convert(commands: Any) -> None:
    command = _command(
        commands,
        "convert",
        "convert values between FITS units, or show how they convert",
        """
        fitswcs convert km/s m/s 1 2.5
        fitswcs convert 'log(MHz)' 'ln(Hz)'
        fitswcs convert KM/S m/s 3 --ctrl s
        """,
    )
    command.add_argument("have", metavar="HAVE", help="the unit of the values")
    command.add_argument("want", metavar="WANT", help="the unit to convert to")
    command.add_argument(
        "values", nargs="*", type=float, metavar="VALUE", help="numbers to convert"
    )
    command.add_argument(
        "--ctrl",
        default="",
        metavar="LETTERS",
        help="any of s, h and d, to read S, H and D as seconds, hours and days",
    )
    command.add_argument(
        "--constants",
        choices=["fits", "astropy"],
        default="fits",
        help="the sizes of measured units: those of WCS Paper I (default) or today's",
    )


def _coords(commands: Any) -> None:
    command = _command(
        commands,
        "coords",
        "add columns of world coordinates to a table",
        """
        fitswcs coords evt2.fits -o with_sky.fits
        fitswcs coords 'evt2.fits[EVENTS]' --columns chipx chipy -o chip.ecsv
        """,
    )
    command.add_argument("file", metavar="FILE", help=_FILE)
    _add_output(command, "a FITS file, or ECSV if the name ends in .ecsv")
    _add_columns(command, "those of the system; by default the only sky one, else all")
    command.add_argument(
        "--key", default=" ", help="the letter or the WCSNAME of an alternate"
    )


def _image(commands: Any) -> None:
    command = _command(
        commands,
        "image",
        "bin event lists to an image",
        """
        fitswcs image evt2.fits --bin 4 -o image.fits --plot image.png
        fitswcs image evt2.fits -c x y energy --bin 8 8 500 -o cube.fits
        fitswcs image evt2.fits --range 3900:4300 3900:4300 -o centre.fits
        fitswcs image first.fits second.fits --wcs image.fits -o merged.fits
        """,
    )
    command.add_argument("files", nargs="+", metavar="FILE", help=_FILE)
    _add_output(command, "the FITS image to write", required=False)
    _add_columns(command, "the column of each axis; by default the sky pair")
    command.add_argument(
        "-b",
        "--bin",
        nargs="+",
        default=["1"],
        metavar="SIZE",
        help="the size of a bin: one for all axes, or one for each (default: 1)",
    )
    command.add_argument(
        "--range",
        nargs="+",
        metavar="LOW:HIGH",
        help="one for all axes, or one for each; by default TLMIN:TLMAX, else the data",
    )
    command.add_argument("--weights", metavar="NAME", help="a column to sum")
    command.add_argument(
        "--wcs", metavar="IMAGE", help="a FITS image whose grid the events go onto"
    )
    command.add_argument(
        "--key", default=" ", help="the letter or WCSNAME of the description to use"
    )
    command.add_argument(
        "--max-bytes",
        type=float,
        metavar="N",
        help="the size of the largest image to make (default: 2 GiB)",
    )
    _add_plot(command)


def _boost(commands: Any) -> None:
    command = _command(
        commands,
        "boost",
        "add the frame of a moving observer as an alternate description",
        """
        fitswcs boost cube.fits --velocity 0.6c -o moving.fits
        fitswcs boost 'hits.fits[1]' -c X Y T -v '3000,-4000 km/s' -o moving.fits
        """,
    )
    command.add_argument("file", metavar="FILE", help=_FILE)
    _add_output(command, "the FITS file to write")
    command.add_argument(
        "-v",
        "--velocity",
        required=True,
        help="a speed along the first spatial axis, as 0.6c or '300 km/s', or "
        "components with commas between them and one unit after them",
    )
    _add_columns(command, "in a table, those of the system")
    command.add_argument(
        "--axes",
        nargs="+",
        default=[],
        metavar="AXIS",
        help="the axes of space and time, by type or number; by default all",
    )
    command.add_argument("--key", default="V", help="the new letter (default: V)")
    command.add_argument("--name", default="Moving frame", help="the new WCSNAME")
    command.add_argument(
        "--from-key", default=" ", metavar="KEY", help="start from this alternate"
    )
    command.add_argument(
        "--dilate", action="store_true", help="scale CDELT by the Lorentz factor"
    )
    command.add_argument(
        "--replace", action="store_true", help="replace a description of that letter"
    )


def _demo(commands: Any) -> None:
    command = _command(
        commands,
        "demo",
        "show what the package does, on files that it makes",
        """
        fitswcs demo
        fitswcs demo --plot field.png
        fitswcs demo --save demo
        """,
    )
    command.add_argument(
        "--save", metavar="FOLDER", help="keep the files there; the manual uses them"
    )
    _add_plot(command)
    _add_overwrite(command)


def _is_file(word: str) -> bool:
    """Whether a word names a file, and could hardly be a column or a number."""
    path = word.partition("[")[0]
    exists = os.path.isfile(path) and not path.isalnum()
    return exists or bool(re.search(r"\.(fits?|evt|gz)$", path, re.IGNORECASE))


def _with_lists_closed(words: Sequence[str]) -> list[str]:
    """End the values of an option at a FILE, which argparse would take as one more."""
    result: list[str] = []
    start = None
    for word in words:
        if re.match(r"-(?!\.?\d)", word):
            start = len(result) if word in _LISTS else None
        elif start is not None and len(result) > start + 1 and _is_file(word):
            option, *values = result[start:]
            result[start:], start = [f"{option}={','.join(values)}"], None
        result.append(word)
    return result


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The options of a command line; exits after help, or a mistake of usage."""
    examples = """
        fitswcs demo
        fitswcs info evt2.fits
        fitswcs image 'evt2.fits[EVENTS]' --bin 4 -o image.fits
        fitswcs coords --help
        """
    parser = _Parser(
        prog="fitswcs", **_manner("World coordinates in FITS tables.", examples)
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for add in (_info, _check, _convert, _coords, _image, _boost, _demo):
        add(commands)
    words = _with_lists_closed(sys.argv[1:] if argv is None else argv)
    # argparse would take -1e3 or -0.6c for an option, but not after a blank.
    options = parser.parse_args([re.sub(r"^(?=-\.?\d)", " ", word) for word in words])
    if options.command == "image" and not (options.output or options.plot):
        commands.choices["image"].error("give -o OUT, --plot PICTURE, or both")
    return options
