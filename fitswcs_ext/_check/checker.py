"""Finding every breach of Paper I in a file."""

import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from astropy import units as u
from astropy.io import fits
from astropy.table import Table

from .._header.cards import Card, as_parameter, read_cards
from .._header.entry import Entry, Ref
from .._header.images import image_entries, image_shape, undistorted
from .._header.keywords import COLUMN_CARD, Form
from .._header.normalize import faults_of, normalize
from .._header.references import WCST, WCSX
from .._header.statements import Statements, slips_in
from .._io.loading import load
from .._io.read_columns import ColumnOptions
from .._io.sources import Source, is_table, opened
from .._io.write import write_table
from .._io.write_systems import Plan
from .._table.binding import bind, bindings
from .._wcs.description import Description, Param
from .._wcs.errors import (
    CoordinateError,
    CoordinateWarning,
    Fault,
    UnreadableFileError,
    fault_of,
    printable,
)
from .._wcs.frames.celestial import require_known_system
from .._wcs.sky_parameters import reference_system
from .units import unit_faults


@dataclass(frozen=True)
class Finding:
    """One thing that `check` found.

    Attributes
    ----------
    severity : str
        "error" where the standard is broken so that coordinates are undefined or
        forbidden; "warning" where they can be read, but not by every reader alike.
    hdu : int
        The number of the HDU, from 0.
    keyword : str
        The keyword at fault; empty if it is the HDU as a whole.
    message : str
        What is wrong, the rule, and the mend.
    """

    severity: str
    hdu: int
    keyword: str
    message: str

    def __str__(self) -> str:
        return f"HDU {self.hdu}: {self.severity}: {self.message}"


def check(source: Any) -> list[Finding]:
    """Check the coordinate keywords and the units of every HDU against Paper I.

    Parameters
    ----------
    source : path, file object, HDUList, HDU, Header or Table
        What to check. A `~astropy.table.Table` is checked as it would be written.

    Returns
    -------
    list of findings
        Each has ``severity`` ("error" or "warning"), ``hdu`` (a number),
        ``keyword`` and ``message``. They are in the order of the HDUs, and the
        list is empty if nothing is wrong.

    Raises
    ------
    OSError
        If the file is missing or is not FITS. Damage further on is a finding.
    """
    findings = []
    if isinstance(source, Table):
        # What an edit broke is written as comments, and so would not be found.
        plans = map(Plan.of, bindings(source.columns))
        findings = [
            _finding(1, p.fault) for p in plans if p.fault and not p.as_keywords
        ]
        source = _as_written(source)
    elif isinstance(source, fits.Header) and source.get("XTENSION") in (
        "BINTABLE",
        "TABLE",
    ):
        source = _without_rows(source)
    elif isinstance(source, fits.Header):
        return [
            _finding(0, f)
            for f in dict.fromkeys(_hdu_faults(Source([], ""), None, source))
        ]
    with opened(source, character_as_bytes=True) as hdus:
        number = -1
        try:
            for number, hdu in enumerate(hdus):
                findings += [
                    _finding(number, f)
                    for f in dict.fromkeys(_hdu_faults(hdus, hdu, hdu.header))
                ]
            hdus.require_whole()
        except UnreadableFileError as error:
            findings.append(Finding("error", max(number, 0), "", str(error)))
    return findings


def _as_written(table: Table) -> io.BytesIO:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        for category in (u.UnitsWarning, CoordinateWarning):  # they become findings
            warnings.simplefilter("ignore", category)
        write_table(table, buffer)
    buffer.seek(0)
    return buffer


def _without_rows(header: fits.Header) -> Any:
    """A table HDU that has the cards of a header as they are."""
    header = header.copy()
    header["NAXIS2"] = header["PCOUNT"] = 0
    kind = fits.BinTableHDU if header["XTENSION"] == "BINTABLE" else fits.TableHDU
    return kind.fromstring(header.tostring().encode("ascii", "replace"))


def _finding(number: int, fault: Fault) -> Finding:
    severity = "error" if fault.breaks or fault.forbidden else "warning"
    return Finding(severity, number, printable(fault.keyword), str(fault))


def _hdu_faults(source: Source, hdu: Any, header: fits.Header) -> Iterator[Fault]:
    cards = read_cards(header)
    if is_table(hdu):
        loaded = load(source, hdu, ColumnOptions(strip_spaces=False), cards)
        yield from loaded.faults()
        entries, columns = loaded.scan.entries, loaded.columns
        row_groups = [bind(entry, columns).row_groups() for entry in entries]
        for entry in filter(None, map(_with_stand_ins, entries)):
            yield from faults_of(bind(entry, columns).row_groups())
        yield from _stale_faults(cards, len(columns))
    else:
        statements = Statements.of(cards)
        entries, columns = list(image_entries(statements, source.cell).values()), {}
        row_groups = [
            normalize(entry, {}, shape=image_shape(cards)) for entry in entries
        ]
        yield from statements.faults
        for entry in filter(None, map(_with_stand_ins, entries)):
            (group,) = normalize(entry, {}, shape=image_shape(cards))
            yield from faults_of(
                [replace(group, description=undistorted(group.description))]
            )
        for entry, (group,) in zip(entries, row_groups, strict=True):
            yield from slips_in(statements.image[entry.key].values())
            yield from faults_of(
                [replace(group, description=undistorted(group.description))]
            )
    for description in filter(
        None, (group.description for own in row_groups for group in own)
    ):
        yield from _frame_faults(description)
        yield from _spelling_faults(description)
    yield from _structure_faults(entries, cards)
    yield from unit_faults(cards, entries, columns)


def _with_stand_ins(entry: Entry) -> Entry | None:
    """With 1 for each reference or increment that is no number, to see past it."""
    stand_ins = {
        param: 1.0
        for param, value in entry.values.items()
        if param.name in ("CRVAL", "CRPIX", "CDELT")
        and not isinstance(value, Ref)
        and as_parameter(param, value) is None
    }
    return replace(entry, values={**entry.values, **stand_ins}) if stand_ins else None


def _stale_faults(cards: Sequence[Card], ncolumns: int) -> Iterator[Fault]:
    for keyword, _, _ in cards:
        if (match := COLUMN_CARD.fullmatch(keyword)) and int(match[2]) > ncolumns:
            yield Fault(
                keyword,
                f"is stale: it describes a column past the last of the {ncolumns} in "
                "this table. Remove it.",
                effect="tolerated",
            )


def _frame_faults(description: Description) -> Iterator[Fault]:
    try:
        require_known_system(description)
    except CoordinateError as error:
        yield replace(fault_of(error), effect="warns")


def _spelling_faults(description: Description) -> Iterator[Fault]:
    """Types and frames that we understand, but that the standard writes otherwise."""
    standard = {
        Param("CTYPE", i): kind.text
        for i, kind in description.types.items()
        if kind.kind != "other" and "(" not in kind.text
    }
    standard[Param("RADESYS")] = reference_system(description)[0]
    standard[Param("SPECSYS")] = description.get("SPECSYS", default="").upper()
    for param, text in standard.items():
        if (written := description.values.get(param, text)) not in (text, ""):
            yield description.fault(
                param,
                f"is {written!r}, which other readers may not know (Paper I, Sect. "
                f"2.1.4, and Papers II and III). Write {text!r}.",
                effect="tolerated",
            )


def _structure_faults(
    entries: Sequence[Entry], cards: Sequence[Card]
) -> Iterator[Fault]:
    """The rules that concern several descriptions, or the order of the cards."""
    place = {card.keyword: n for n, card in reversed(list(enumerate(cards)))}
    primary = {
        name for entry in entries if entry.key == " " for name in entry.columns or [""]
    }
    targets: dict[str, Entry] = {}
    forms: dict[str, tuple[Entry, Param]] = {}
    for entry in entries:
        own = {entry.label(p): p for p in entry.values if entry.label(p) in place}
        first = min(
            own,
            key=place.__getitem__,
            default=entry.label(next(iter(entry.values), Param("CTYPE", 1))),
        )
        if WCSX not in entry.values and not primary.issuperset(entry.columns or [""]):
            yield Fault(
                first,
                f"belongs to the alternate description {entry.key}, which has no "
                "primary one (Paper I, Sect. 2.5). Add a primary description, or "
                "drop the letter.",
                effect="tolerated",
                forbidden=True,
            )
        count = entry.label(Param("WCSAXES"))
        early = [
            k
            for k, param in own.items()
            if param.i and count in own and place[k] < place[count]
        ]
        if early:
            yield Fault(
                count,
                f"comes after {early[0]}, but must precede the keywords of its "
                "description (Paper I, Sect. 2.2). Move it up.",
                effect="tolerated",
                forbidden=entry.form is Form.IMAGE,
            )
        label = entry.values.get(WCST)
        if (
            isinstance(label, str)
            and (other := targets.setdefault(label, entry)) is not entry
        ):
            yield entry.fault(
                WCST,
                f"is {label!r}, as {other.label(WCST)} is, so a reference to it would "
                "be ambiguous (Paper I, Sect. 3.5). Give each target its own label.",
                effect="tolerated",
                forbidden=True,
            )
        for param in entry.values:
            if param.name in ("PC", "CD"):
                forms.setdefault(param.name, (entry, param))
    if len(forms) == 2 and forms["PC"][0] is not forms["CD"][0]:
        (one, pc), (other, cd) = forms["PC"], forms["CD"]
        yield other.fault(
            cd,
            f"stands in the same HDU as {one.label(pc)}, of another description: PC "
            "and CD should not be mixed (Paper I, Sect. 2.1.2). Use one form "
            "throughout.",
            effect="tolerated",
        )
