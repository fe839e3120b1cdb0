"""An obligation: a tax that is filed and paid by a deadline, and the four rules that it makes."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field, model_validator

from rsi_seq.language import current_language, tr, translatable
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.fields import Date, Formula, Month, Number, Titled, Variance
from rsi_seq.rules.grammar import PERIOD_DATES, parse

# The ending of each rule's name, and its title.
PARTS = {
    "filed": translatable("{title}: filed"),
    "on_time": translatable("{title}: filed on time"),
    "paid": translatable("{title}: paid"),
    "paid_on_time": translatable("{title}: paid on time"),
}
FILING = ("filed", "on_time")


def _written(formula: object) -> object:
    if not isinstance(formula, str):
        raise ValueError(tr("write it as a formula in quotes, which a saved state can hold"))
    return formula


WrittenFormula = Annotated[Formula, AfterValidator(_written)]
Days = Annotated[int, Field(strict=True, ge=-366, le=3660)]


class ObligationChange(Titled):
    """New terms from a period on. `shift` and `shock` go to each of the four rules."""

    since: Date = Field(alias="from")
    applies: WrittenFormula | None = None
    amount_due: WrittenFormula | None = None
    deadline: Days | None = None
    shift: Number = 0.0
    shock: Variance = 0.0


class Obligation(Titled):
    """Who must file a tax, how much a return owes, and by when.

    `deadline` is in days after the period's end, and `within` in days after the deadline.
    """

    applies: WrittenFormula | None = None
    amount_due: WrittenFormula | None = None
    deadline: Days | None = None
    within: Annotated[Days, Field(ge=0)] | None = None
    due_months: tuple[Month, ...] = ()
    starts: Date | None = None
    repealed: Date | None = None
    changes: tuple[ObligationChange, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Obligation:
        later = any(change.deadline is not None for change in self.changes)
        if self.deadline is None and (later or self.within is not None):
            raise ValueError(
                tr("add its deadline, in days after the period's end, such as deadline = 15")
            )
        return self

    def deadline_in(self, period: Period) -> int | None:
        """The days allowed after the end of a period, as the law stood for that period."""
        days = self.deadline
        for change in sorted(self.changes, key=lambda change: Period.parse(change.since).start):
            if change.deadline is not None and Period.parse(change.since).start <= period.start:
                days = change.deadline
        return days

    def formulas(self) -> list[str]:
        """Every formula that it has had."""
        found = [(self.applies, self.amount_due)]
        found += [(change.applies, change.amount_due) for change in self.changes]
        return [str(formula) for pair in found for formula in pair if formula is not None]

    def columns(self) -> set[str]:
        """The columns that its formulas need from the tables."""
        named = {column for formula in self.formulas() for column, _ in parse(formula).columns()}
        return named - {"applies", "entity", "present", "amount_due", *PERIOD_DATES}

    def rule_keys(self, part: str) -> dict[str, Any]:
        """The keys that it gives to one of its rules. Who is due comes with the panel."""
        shared = {"since", "title", "titles", "shift", "shock"}
        return {
            "link": "binary" if part in FILING else "logit",
            "starts": self.starts,
            "repealed": self.repealed,
            "changes": [change.model_dump(include=shared) for change in self.changes],
        }


class Wording(NamedTuple):
    """What the title of an obligation's rule is made from, so that it follows the language."""

    title: str
    titles: dict[str, str]
    part: str

    @classmethod
    def of(cls, name: str, obligation: Obligation, part: str) -> Wording:
        return cls(obligation.title or name, obligation.titles, part)

    def english(self) -> str:
        return PARTS[self.part].format(title=self.title)

    def local(self) -> str:
        return tr(PARTS[self.part], title=self.titles.get(current_language(), self.title))
