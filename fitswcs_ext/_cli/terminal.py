"""What the command prints: plain text, with each problem on one line."""

import re
import sys
from typing import Any, TextIO

from .._model.errors import printable

# The library's messages name its own arguments; here those are options.
_OPTIONS = {
    r"overwrite=True": "--overwrite",
    r"ctrl='(\w+)'": r"--ctrl \1",
    r"\bmax_bytes=?": "--max-bytes ",
    r"\b(bin|range|key|columns|wcs|weights)=": r"--\1 ",
    r"\bfrom_key=": "--from-key ",
    r"Its header describes none; attach some with add_system": (
        "'fitswcs info' lists the HDUs that have"
    ),
}


def show(text: str = "", stream: TextIO | None = None) -> None:
    """Print lines, escaping what a terminal would obey or its encoding lacks."""
    stream = stream or sys.stdout
    safe = "\n".join(map(printable, text.split("\n")))
    encoding = stream.encoding or "utf-8"
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def describe(error: BaseException) -> str:
    """An error on one line."""
    if isinstance(error, OSError) and error.strerror:
        named = "" if error.filename is None else f"{error.filename}: "
        return printable(f"{named}{error.strerror}.")
    expected = isinstance(error, OSError | ValueError | SyntaxError | ImportError)
    text = str(error) if expected else f"{type(error).__name__}: {error}"
    for argument, option in _OPTIONS.items():
        text = re.sub(argument, option, text)
    return _one_line(text)


def _one_line(text: object) -> str:
    return printable(re.sub(r"\s*\n\s*", " ", str(text).strip()))


def complain(error: BaseException) -> None:
    show(f"fitswcs: error: {describe(error)}", sys.stderr)


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    show(f"fitswcs: warning: {_one_line(message)}", sys.stderr)
