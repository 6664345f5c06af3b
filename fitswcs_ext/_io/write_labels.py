"""Keeping cross-references apart when joined tables use the same label."""

from collections.abc import Sequence
from dataclasses import replace

from .._header.entry import Entry, Ref
from .._header.references import WCST, WCSX
from .._table.storing import free_name
from .write_systems import Plan

_Renamed = dict[tuple[tuple[str, ...], str], str]  # by columns and letter


def separate_labels(plans: Sequence[Plan]) -> None:
    """Give each target a label of its own, and its referrers the same."""
    entries = [plan.binding.entry for plan in plans]
    taken = [e.values[p] for e in entries for p in (WCST, WCSX) if p in e.values]
    if any(isinstance(label, Ref) for label in taken):
        return  # labels in columns are data; the review copies the keywords instead
    # A reference that was ambiguous in its file must stay so.
    broken = {plan.binding.entry.values.get(WCSX) for plan in plans if plan.fault}
    seen = set()
    renamed: _Renamed = {}
    for entry in entries:
        label = entry.values.get(WCST)
        if isinstance(label, str) and label in seen and label not in broken:
            taken.append(free_name(label, list(map(str, taken))))
            renamed[entry.columns, entry.key] = taken[-1]
        seen.add(label)
    for plan in plans if renamed else ():
        entry = plan.binding.entry
        targets = tuple(_relabelled(t, entry.targets, renamed) for t in entry.targets)
        entry = replace(_relabelled(entry, entry.targets, renamed), targets=targets)
        plan.binding = replace(plan.binding, entry=entry)


def _relabelled(entry: Entry, targets: Sequence[Entry], renamed: _Renamed) -> Entry:
    values = dict(entry.values)
    if WCST in values:
        values[WCST] = renamed.get((entry.columns, entry.key), values[WCST])
    for target in targets if WCSX in values else ():
        if target.values.get(WCST) == entry.values[WCSX]:
            values[WCSX] = renamed.get((target.columns, target.key), values[WCSX])
    return replace(entry, values=values)
