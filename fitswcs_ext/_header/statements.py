"""The coordinate cards and Greenbank columns of a header, sorted by what they state."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._wcs.description import Param
from .._wcs.errors import Fault
from .cards import Card, as_parameter
from .entry import Entry, Ref
from .keywords import Address, Form, address_of, has_letter, spell

_FRAME = {"RADESYS", "EQUINOX"}
_TWO_FORMS = [
    ({"RESTFRQ"}, {"RESTWAV"}),
    ({"DATE-OBS"}, {"MJD-OBS"}),
    ({"DATE-AVG"}, {"MJD-AVG"}),
    ({f"OBSGEO-{c}" for c in "XYZ"}, {f"OBSGEO-{c}" for c in "LBH"}),
]
_OTHER_FORM = {
    name: other
    for pair in _TWO_FORMS
    for one, other in (pair, pair[::-1])
    for name in one
}


class Statement(NamedTuple):
    """One value of one parameter, from a card or a column."""

    keyword: str
    address: Address
    value: Any
    comment: str = ""


Stated = dict[Param, Statement]


@dataclass
class Statements:
    """What a header states, by letter; table keywords also by column number."""

    image: dict[str, Stated] = field(default_factory=lambda: defaultdict(dict))
    table: dict[tuple[str, int, str], Stated] = field(
        default_factory=lambda: defaultdict(dict)
    )
    image_columns: dict[str, Stated] = field(default_factory=lambda: defaultdict(dict))
    faults: list[Fault] = field(default_factory=list)
    _wide: dict[tuple[str, bool], Stated] = field(default_factory=dict)

    @classmethod
    def of(cls, cards: Iterable[Card], names: Sequence[str] = ()) -> "Statements":
        """Sort the cards, and the columns whose ``names`` are keywords."""
        found = cls()
        columns = [Card(name.strip().upper(), Ref(name)) for name in names]
        for keyword, value, comment in [*cards, *columns]:
            if address := address_of(keyword):
                if address.column:
                    stated = found.table[address.form, address.column, address.key]
                else:
                    by_letter = (
                        found.image_columns if isinstance(value, Ref) else found.image
                    )
                    stated = by_letter[address.key]
                found._add(stated, Statement(keyword, address, value, comment))
        return found

    def _add(self, stated: Stated, new: Statement) -> None:
        param = new.address.param
        old = stated.setdefault(param, new)
        if old is new:
            return
        if isinstance(new.value, Ref) and not isinstance(old.value, Ref):
            stated[param] = new
            return
        before, after = (as_parameter(param, s.value) for s in (old, new))
        outranked = new.address.rank > old.address.rank
        if before is None or (after is not None and not outranked):
            stated[param] = new
        # EPOCH, TIMEZERO and the like give way by rule, and so say nothing twice.
        if old.keyword == new.keyword or param.i or new.address.column:
            agree = before == after or before is None or after is None
            self.faults.append(
                Fault(
                    new.keyword,
                    f"repeats {old.keyword}"
                    + (
                        ""
                        if agree
                        else f", as {after!r} after {before!r}; "
                        f"{stated[param].value!r} is used"
                    )
                    + ". A keyword may stand only once (Paper I, Sect. 2.1.3): "
                    "remove one.",
                    effect="tolerated" if agree else "warns",
                )
            )

    def table_wide(self, key: str, by_row: bool) -> Stated:
        """The keywords that a description of letter ``key`` inherits.

        With ``by_row``, columns of those names count too, and outrank the cards.
        """
        if (key, by_row) not in self._wide:
            sources = [self.image, self.image_columns][: 1 + by_row]
            primary, own = (
                {p: s for by in sources for p, s in by.get(k, {}).items() if not p.i}
                for k in (" ", key)
            )
            # These hold for one description only, and pass to no other letter.
            private = {"WCSNAME", "LONPOLE", "LATPOLE", "VELOSYS"}
            if {Param("RADESYS"), Param("EQUINOX")} & own.keys():
                private |= {"RADESYS", "EQUINOX"}
            if {Param("RESTFRQ"), Param("RESTWAV")} & own.keys():
                private |= {"RESTFRQ", "RESTWAV"}
            wide = {p: s for p, s in primary.items() if p.name not in private} | own
            wide.pop(Param("WCSAXES"), None)
            self._wide[key, by_row] = wide
        return self._wide[key, by_row]

    def image_wide(self, key: str) -> Stated:
        """The keywords without a letter, which every description of an image shares."""
        primary = self.image.get(" ", {})
        return {
            p: s for p, s in primary.items() if not has_letter(p.name) and key != " "
        }


def entry_from(
    form: Form,
    columns: tuple[str, ...],
    key: str,
    own: Mapping[Param, Statement],
    inherited: Mapping[Param, Statement],
    **options: Any,
) -> Entry:
    """An entry whose values have their keyword's type wherever they can."""

    def values(stated: Mapping[Param, Statement]) -> dict[Param, Any]:
        typed = {p: as_parameter(p, s.value) for p, s in stated.items()}
        return {p: stated[p].value if v is None else v for p, v in typed.items()}

    return Entry(
        form,
        columns,
        key,
        values(own),
        values(_not_outranked(inherited, own, key)),
        labels={p: s.keyword for p, s in {**inherited, **own}.items()},
        comments={p: s.comment for p, s in own.items() if s.comment},
        **options,
    )


def _not_outranked(
    inherited: Mapping[Param, Statement], own: Mapping[Param, Statement], key: str
) -> Stated:
    """The inherited values that nothing nearer states, in that form or its other."""
    own_names = {param.name for param in own}
    by_row = {p.name for p, s in inherited.items() if isinstance(s.value, Ref)}
    kept = {}
    for param, statement in inherited.items():
        nearer = own_names if param.name in by_row else own_names | by_row
        # An alternate borrows the primary's frame whole, or not at all.
        is_borrowed = param.name in _FRAME and statement.address.key != key
        rivals = (
            _FRAME & own_names if is_borrowed else _OTHER_FORM.get(param.name, set())
        )
        if param not in own and not rivals & nearer:
            kept[param] = statement
    return kept


def slips_in(stated: Iterable[Statement]) -> Iterable[Fault]:
    """The departures from the standard that have only one meaning."""
    for keyword, address, value, _ in stated:
        param = address.param
        if address.is_slip:
            columns = (address.column,) * param.i if address.column else ()
            standard = spell(address.form, param, address.key, columns)
            yield Fault(
                keyword,
                f"is no standard spelling (Paper I, Table 2). Write {standard}.",
                effect="tolerated",
            )
        if isinstance(value, str) and isinstance(
            as_parameter(param, value), float | int
        ):
            yield Fault(
                keyword,
                f"is the text {value!r} where a number belongs (Paper I, Table 8). "
                "Write it without quotes.",
                effect="tolerated",
            )
