"""``fitswcs info`` and ``fitswcs check``."""

import json
import warnings
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from .._check import checker
from .._io.sources import Source, is_table
from .._table.finding import systems
from .._table.overview import Summary, as_text, image_summaries
from .._table.system import summary_of
from .._wcs.errors import CoordinateWarning, printable
from .inputs import Input, read_table
from .terminal import describe, show, show_warning


def summaries(source: Source, number: int, hdu: Any) -> list[Summary]:
    """The systems of one HDU."""
    if not is_table(hdu):
        return image_summaries(source.cell, hdu)
    with warnings.catch_warnings():
        # What breaks a system is in its summary.
        warnings.filterwarnings("ignore", ".*cannot be used", CoordinateWarning)
        return [summary_of(s) for s in systems(read_table(source, number, memmap=True))]


def _summaries_with_warnings(source: Source, number: int, hdu: Any) -> list[Summary]:
    with warnings.catch_warnings(record=True) as caught:
        found = summaries(source, number, hdu)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        show_warning(f"HDU {number}: {message}")
    return found


def info(options: Namespace) -> int:
    named = Input.of(options.file)
    with named.open() as source:
        found = [
            (number, hdu, _summaries_with_warnings(source, number, hdu))
            for number, hdu in named.chosen(source)
        ]
        source.require_whole()
    if options.json:
        listed = [
            {"hdu": number, "extname": hdu.name, **summary._asdict()}
            for number, hdu, own in found
            for summary in own
        ]
        show(json.dumps(listed, indent=2))
        return 0
    for number, hdu, own in found:
        kind = "table" if is_table(hdu) else "image"
        title = printable(
            " ".join(filter(None, [f"HDU {number}", hdu.name, f"({kind})"]))
        )
        show(f"{title}\n{as_text(own)}\n" if own else f"{title}: no coordinates")
    return 0


def check(options: Namespace) -> int:
    everything = []
    for word in options.files:
        findings = _findings(word)
        everything += [{"file": word, **finding} for finding in findings]
        if not options.json:
            for line in [_line(finding) for finding in findings] or ["no findings"]:
                show(printable(f"{word}: {line}"))
    if options.json:
        show(json.dumps(everything, indent=2))
    return int(any(finding["severity"] == "error" for finding in everything))


def _findings(word: str) -> list[dict[str, Any]]:
    """A file that cannot be read is a finding, so that the others are checked too."""
    try:
        named = Input.of(word)
        findings = checker.check(named.path)
        if named.hdu is not None:
            with named.open() as source:
                ((number, _),) = named.chosen(source)
            findings = [finding for finding in findings if finding.hdu == number]
    except (OSError, ValueError) as error:
        message = describe(error)
        return [{"severity": "error", "hdu": None, "keyword": "", "message": message}]
    return [asdict(finding) for finding in findings]


def _line(finding: dict[str, Any]) -> str:
    place = "" if finding["hdu"] is None else f"HDU {finding['hdu']}: "
    return f"{place}{finding['severity']}: {finding['message']}"


def first_described(source: Source, hdus: list[tuple[int, Any]], what: str) -> int:
    """The number of the first of some HDUs that has coordinates."""
    for number, hdu in hdus:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they come when it is read for use
            if len(hdus) == 1 or summaries(source, number, hdu):
                return number
    raise source.lacks(f"{source.name} has no {what}.")
