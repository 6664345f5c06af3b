"""``--where``, ``--region`` and ``--gti``, which ``select`` and ``image`` share."""

from argparse import Namespace
from collections.abc import Sequence
from typing import TypedDict

from astropy.table import Table

from .arguments import Parser
from .inputs import Input
from .values import Limit, items, limits


class CutArguments(TypedDict):
    where: dict[str, tuple[Limit, Limit]] | None
    region: str | Table | None
    gti: bool | str | Table | None


def add_cuts(parser: Parser) -> None:
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="keep this range of a column, ends included; an end is a number, a number "
        "with a unit, an ISO date, or left out; repeat it for other columns",
    )
    parser.add_argument(
        "--region",
        action="append",
        default=[],
        metavar="REGION",
        help="a DS9, CIAO or FITS region file; needs the regions package",
    )
    parser.add_argument(
        "--gti",
        action="append",
        default=[],
        nargs="?",
        const=True,
        metavar="GTI",
        help="keep the good time intervals: the file's own, or those of the file GTI",
    )


def cut_arguments(options: Namespace) -> CutArguments:
    """The cuts, as keyword arguments of `select` or `image`."""
    return {
        "where": _where(options.where) or None,
        "region": _table_or_path(options.region, "--region"),  # type: ignore[typeddict-item]
        "gti": _table_or_path(options.gti, "--gti"),
    }


def _where(words: Sequence[str]) -> dict[str, tuple[Limit, Limit]]:
    found: dict[str, tuple[Limit, Limit]] = {}
    for item in items(words):
        name, _, text = (part.strip() for part in item.partition("="))
        if not (name and text) or name[-1] in "<>!":
            raise ValueError(
                "--where takes NAME=LOW:HIGH, as in energy=500:2000 or pi=35:, and not "
                f"{item!r}."
            )
        is_one_value = ":" not in text and "-" not in text[1:]
        low, high = limits(f"{text}:{text}" if is_one_value else text, "--where")
        if name in found:
            raise ValueError(
                f"--where has {name!r} twice. Give one range for each column."
            )
        found[name] = low, high
    return found


def _table_or_path(
    given: Sequence[str | bool], option: str
) -> bool | str | Table | None:
    # argparse would keep the last, and the other cut would be dropped silently.
    if len(given) > 1:
        raise ValueError(
            f"{option} is given twice. Give one file, or cut in two steps."
        )
    if not given or not isinstance(given[0], str):
        return True if given else None
    named = Input.of(given[0])
    return named.path if named.hdu is None else named.table()
