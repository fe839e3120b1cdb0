"""Count what applying a rulebook assumed or set aside, and say it once."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple

Kind = Literal["listed", "carried", "not due", "undefined", "set aside"]


class Note(NamedTuple):
    """So many entities under one rule in one period, and the first of them."""

    kind: Kind
    period: str
    rule: str
    entities: int
    example: str


def messages(notes: Iterable[Note]) -> list[str]:
    """At most three warnings, whatever the number of rules, periods and chunks."""
    ordered = sorted(notes, key=lambda note: (note.rule, note.period, note.kind))
    counts: Counter[str] = Counter()
    for note in ordered:
        counts[note.kind] += note.entities

    def cases(*kinds: str) -> str:
        first = next(note for note in ordered if note.kind in kinds)
        total = sum(counts[kind] for kind in kinds)
        return (
            f"{total:,} case{'s' * (total > 1)} (such as entity {first.example!r}, "
            f"rule {first.rule!r}, period '{first.period}')"
        )

    said = []
    if counts.keys() & {"listed", "carried", "not due"}:
        said.append(
            f"An input is missing, so the rulebook cannot tell who is due in "
            f"{cases('listed', 'carried', 'not due')}. Taken as due: {counts['listed']:,} that "
            f"the table lists or gives a signal for, and {counts['carried']:,} that were due the "
            f"period before. Taken as not due: {counts['not due']:,}. Supply the input, or "
            "settle it in the formula with missing() or coalesce()."
        )
    if "undefined" in counts:
        said.append(
            f"A formula divides by zero or has no finite value in {cases('undefined')}. "
            "The value is left missing. Correct the input, or guard the formula with where()."
        )
    if "set aside" in counts:
        said.append(
            f"The table gives a signal where the rulebook says that the rule does not apply, in "
            f"{cases('set aside')}. Those signals are set aside. If that is wrong, check the "
            "rule's applies, starts and repealed."
        )
    return said
