"""Reading a header back before it is written, to be sure that it says what is meant."""

from collections.abc import Sequence
from dataclasses import replace

from .._keywords.cards import Card
from .._keywords.lookups import Fetch
from .._keywords.references import WCSX
from .._keywords.resolve import faults_of
from .._keywords.scan import scan_table
from .._model.arrangement import in_order
from .._model.comparison import differences
from .._model.description import TIME, Param
from .._model.errors import CoordinateError, listing
from .._model.parts import Part
from .binding import Binding, bind
from .write_systems import Detail, Layout, Plan


def escalate(
    plans: Sequence[Plan], layout: Layout, cards: list[Card], fetch: Fetch
) -> bool:
    """Read the header back, and spell more fully whatever came out wrong."""
    columns = {
        layout.name_in_file(name): column for name, column in layout.columns.items()
    }
    scan = scan_table(cards, columns, fetch)
    found = {(frozenset(entry.columns), entry.key): entry for entry in scan.entries}
    wrong = []
    for plan in plans:
        names = [layout.name_in_file(name) for name in plan.binding.names]
        entry = found.get((frozenset(names), plan.binding.entry.key))
        read_back = bind(entry, columns) if entry else None
        if differing := _misreading(plan, read_back, names):
            wrong.append((plan, differing))
    # Targets go first; then one referrer a label, to stand in for a lost one.
    targets = [item for item in wrong if WCSX not in item[0].binding.entry.values]
    by_label = {item[0].binding.entry.values.get(WCSX): item for item in wrong[::-1]}
    for plan, differing in targets or by_label.values():
        subject = listing(plan.binding.names)
        if plan.fault and plan.as_keywords:
            plan.as_keywords = False
        elif plan.fault:
            raise CoordinateError(
                f"{plan.fault} Written as it is, {subject} would get wrong coordinates."
            )
        elif plan.detail == Detail.EXPLICIT:
            raise CoordinateError(
                f"The coordinates of {subject} need another "
                f"{plan.binding.entry.label(differing[0])} than the rest of the "
                "table has, which FITS cannot state for one column. Correct the "
                "table's meta, or write the columns apart."
            )
        else:
            skip = plan.binding.entry.dialect or plan.detail
            plan.detail = Detail.EXPLICIT if skip else Detail.SELF_CONTAINED
    return bool(wrong)


def _misreading(plan: Plan, read_back: Binding | None, names: list[str]) -> list[Param]:
    """The parameters in which what a reader would get differs from what was meant."""
    anything = [Param("CTYPE", 1)]
    if read_back is None:
        return [] if plan.fault else anything
    parts = read_back.parts()
    if plan.fault:
        if any(fault.breaks for fault in faults_of(parts)):
            return []
        # A dialect's remaining axes are right, if only whole axes were lost.
        lost = {param.name for param in plan.binding.lost if param.i}
        harmless = (
            lost
            and lost <= {"CTYPE", "CRVAL", "CRPIX", "CDELT"}
            and not plan.binding.misfit
        )
        return (
            []
            if harmless and plan.binding.entry.dialect and not plan.as_keywords
            else anything
        )
    if plan.binding.entry.form == "pixel" and list(read_back.entry.columns) != names:
        order = [read_back.entry.columns.index(name) + 1 for name in names]
        parts = [
            replace(p, description=p.description and in_order(p.description, order))
            for p in parts
        ]
    if _shapes(parts) != _shapes(plan.parts):
        return anything
    try:
        differing = differences(plan.parts, parts, plan.binding.nrows)
    except CoordinateError:  # rows too unlike to compare as a whole
        if len(parts) != len(plan.parts):
            return anything
        differing = [
            param
            for one, other in zip(plan.parts, parts, strict=True)
            for param in differences(
                [replace(one, rows=None)], [replace(other, rows=None)], 1
            )
        ]
    # A time axis that states no epoch takes the table's.
    stated = {
        param for description in plan.descriptions for param in description.values
    }
    has_epoch = any(param.name in TIME for param in stated)
    return [param for param in differing if has_epoch or param.name not in TIME]


def _shapes(parts: list[Part]) -> set[tuple[int, ...]]:
    return {
        tuple(n for n in part.shape if n != 1) for part in parts if part.description
    }
