"""The rulebook: what the law asks of whom, since when, and what is believed beforehand."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, PrivateAttr, ValidationError, model_validator

from rsi_seq.core.links import LINKS, Link, LinkName
from rsi_seq.errors import RsiError
from rsi_seq.language import tr
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.fields import (
    Date,
    Formula,
    Month,
    Number,
    Positive,
    Probability,
    Table,
    Titled,
    Variance,
    explain,
)
from rsi_seq.rules.obligations import PARTS, Obligation, ObligationChange, Wording

FORMULA_KEYS = ("applies", "signal", "amount_due")


class _Terms(Table):
    """The keys of a rule that a dated change may set anew."""

    applies: Formula | None = None
    signal: Formula | None = None
    amount_due: Formula | None = None
    standard: Number | None = None
    pi: Probability | None = None
    mu: Number | None = None
    tau2: Positive | None = None
    q2: Variance | None = None
    omega2: Variance | None = None


Terms = TypeVar("Terms", bound=_Terms)


class Change(Titled, _Terms):
    """New terms from a date on. `shift` and `shock` move the trend's mean and variance once."""

    since: Date = Field(alias="from")
    shift: Number = 0.0
    shock: Variance = 0.0


class Rule(Titled, _Terms):
    """One rule. A key left as None is set from the data."""

    link: LinkName = "logit"
    better: Literal["higher", "lower"] = "higher"
    offset: Variance | None = None
    silence: Literal["learn"] | Number | None = None
    starts: Date | None = None
    repealed: Date | None = None
    sigma2: Positive | None = None
    sigma2_bg: Positive | None = None
    gamma2: Variance | None = None
    persistence: Probability | None = None
    nu: Annotated[Number, Field(gt=2)] | None = None
    kappa: Probability | None = None
    changes: tuple[Change, ...] = ()
    due_months: tuple[Month, ...] = ()
    # The rule's weight in an entity's total shortfall. At 0 it cannot decide an audit list.
    importance: Annotated[Number, Field(ge=0)] = 1.0
    # For a rule that an obligation made and titled: that title in the current language.
    _wording: Wording | None = PrivateAttr(None)

    @property
    def local_title(self) -> str | None:
        """The title in the current language."""
        return super().local_title if self._wording is None else self._wording.local()

    @property
    def transform(self) -> Link:
        link = LINKS[self.link]
        return link(link.default_offset if self.offset is None else self.offset)

    @property
    def sign(self) -> int:
        """+1 where a higher signal is better, -1 where a lower one is."""
        return 1 if self.better == "higher" else -1

    def has_started(self, period: Period) -> bool:
        return self.starts is None or _start(self.starts) <= period.start

    def in_force(self, period: Period) -> bool:
        standing = self.repealed is None or period.start < _start(self.repealed)
        return self.has_started(period) and standing

    def falls_due(self, period: Period) -> bool:
        """Whether it is in force, and one of its `due_months` (if any) ends in the period."""
        on_time = not self.due_months or not period.months_ended.isdisjoint(self.due_months)
        return on_time and self.in_force(period)

    def changes_between(self, after: Period | None, until: Period) -> list[Change]:
        """The changes that take effect later than `after` and by `until`, oldest first."""
        return [
            change
            for change in sorted(self.changes, key=lambda change: _start(change.since))
            if (after is None or after.start < _start(change.since))
            and _start(change.since) <= until.start
        ]

    def at(self, period: Period) -> Rule:
        """The rule as it stands in a period."""
        terms = self.amendments(period)
        return self.model_copy(update=terms) if terms else self

    def amendments(self, period: Period) -> dict[str, Any]:
        """The keys that dated changes have set by a period."""
        return {
            key: value
            for change in self.changes_between(None, period)
            for key in _Terms.model_fields
            if (value := getattr(change, key)) is not None
        }

    def uses(self, key: str) -> bool:
        """Whether the rule or any of its changes sets `key`."""
        return any(getattr(terms, key) is not None for terms in (self, *self.changes))

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_link(cls, given: Any) -> Any:
        """Fill `better` and `standard` for a link that has its own, as a count does."""
        if not isinstance(given, Mapping):
            return given
        link = LINKS.get(str(given.get("link")), Link)
        better = str(given.get("better", link.default_better))
        if better not in link.default_standards:
            return given
        return {"better": better, "standard": link.default_standards[better], **given}

    @model_validator(mode="after")
    def _check(self) -> Rule:
        if self.gamma2 is not None and self.sigma2 is not None and self.gamma2 > self.sigma2:
            raise ValueError(
                tr(
                    "gamma2 ({gamma2}) is a part of sigma2 ({sigma2}), so lower gamma2 or "
                    "raise sigma2",
                    gamma2=self.gamma2,
                    sigma2=self.sigma2,
                )
            )
        if self.starts and self.repealed and _start(self.repealed) <= _start(self.starts):
            raise ValueError(
                tr(
                    "repealed ({repealed}) must come after starts ({starts})",
                    repealed=self.repealed,
                    starts=self.starts,
                )
            )
        for standard in (self.standard, *(change.standard for change in self.changes)):
            self._check_standard(standard)
        return self

    def _check_standard(self, standard: float | None) -> None:
        if standard is None:
            return
        low, high = self.transform.domain
        if not low <= standard <= high or abs(self.transform.forward(standard)) == float("inf"):
            raise ValueError(
                tr(
                    "standard {standard} is outside what the {link} link can take ({low:g} to "
                    "{high:g}, and the ends only with an offset). Give it on the signal's scale, "
                    "such as 0.8 for 80%",
                    standard=standard,
                    link=self.link,
                    low=low,
                    high=high,
                )
            )


class Rulebook(Titled):
    """Rules by name. Build one with `read_rulebook`, from a file or a dict.

    Args:
        title: Its name in plots and reports.
        titles: That name in other languages, by code, such as `{"fr": "Impôts"}`.
        rules: Each rule's keys, by the rule's name.
        read: The options of `read_panel` that describe the files, as `rsi-seq init` writes them.
        currency: What is shown beside every amount, such as "FCFA".
        obligations: Each tax that is tracked from an office's records, by name. One called `vat`
            adds the rules `vat_filed`, `vat_on_time`, `vat_paid` and `vat_paid_on_time`.

    Raises:
        pydantic.ValidationError: If built directly from wrong keys. `read_rulebook` raises an
            `RsiError` that explains them.

    Example:
        >>> import rsi_seq as rsi
        >>> book = rsi.read_rulebook({"title": "Togo", "rules": {"vat": {}}})
        >>> isinstance(book, rsi.Rulebook), book.title, list(book.rules)
        (True, 'Togo', ['vat'])
    """

    rules: dict[str, Rule] = Field(default_factory=dict)
    read: dict[str, Any] = Field(default_factory=dict)
    currency: str | None = None
    obligations: dict[str, Obligation] = Field(default_factory=dict)
    # The description of a result's latest files. It is the result's, and no part of the law.
    _remembered: dict[str, Any] | None = PrivateAttr(None)
    # In the same way, the register and the joined tables of a result that has no obligations.
    _tables: Any = PrivateAttr(None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rulebook) and vars(self) == vars(other)

    @model_validator(mode="after")
    def _add_rules_of_obligations(self) -> Rulebook:
        made: dict[str, Rule] = {}
        for name, obligation in self.obligations.items():
            for part in PARTS:
                rule = f"{name}_{part}"
                if rule in made:
                    raise ValueError(
                        tr("two obligations make the rule {rule!r}. Rename one", rule=rule)
                    )
                made[rule] = _rule_of(obligation, Wording.of(name, obligation, part), self, rule)
        others = {name: rule for name, rule in self.rules.items() if name not in made}
        # The model is frozen, but this dict is its own.
        self.rules.clear()
        self.rules.update(made | others)
        return self

    def obligation_of(self, rule: str) -> tuple[str, str] | None:
        """The obligation that a rule comes from, and which of its four rules it is.

        Args:
            rule: The rule's name.

        Returns:
            The obligation's name, then "filed", "on_time", "paid" or "paid_on_time". None for a
            rule that no obligation made.

        Example:
            >>> import rsi_seq as rsi
            >>> book = rsi.read_rulebook({"obligations": {"vat": {"deadline": 15}}})
            >>> book.obligation_of("vat_paid_on_time")
            ('vat', 'paid_on_time')
        """
        pairs = ((name, part) for name in self.obligations for part in PARTS)
        return next((pair for pair in pairs if "_".join(pair) == rule), None)

    @property
    def reading(self) -> dict[str, Any]:
        """The description under which the next files are read."""
        return self.read if self._remembered is None else self._remembered

    @property
    def is_from_result(self) -> bool:
        """Whether the files that are read under it are a result's next."""
        return self._remembered is not None

    @property
    def earlier_tables(self) -> Any:
        """The ledger that those files are joined to, if they make an ordinary panel."""
        return self._tables

    def remembering(self, description: Mapping[str, Any], tables: Any = None) -> Rulebook:
        """The same rulebook, for a result's next files, which are read under this description."""
        copy = self.model_copy()
        copy._tables = tables
        copy._remembered = dict(description)
        return copy

    def rule(self, name: str) -> Rule:
        """One rule's keys.

        Args:
            name: The rule's name.

        Returns:
            The rule, or one with every default if the rulebook does not name it.

        Example:
            >>> import rsi_seq as rsi
            >>> rsi.read_rulebook({"rules": {"vat": {"standard": 0.8}}}).rule("vat").standard
            0.8
        """
        return self.rules.get(name, _DEFAULT_RULE)

    def to_dict(self) -> dict[str, Any]:
        """The rulebook as plain data, shaped like its TOML file.

        Returns:
            The keys that differ from their defaults. A callable leaves only its name.

        Example:
            >>> import rsi_seq as rsi
            >>> rsi.read_rulebook({"rules": {"vat": {"standard": 0.8}}}).to_dict()
            {'rules': {'vat': {'standard': 0.8}}}
        """
        data = self.model_dump(mode="json", by_alias=True, exclude_defaults=True)
        for name, rule in self.rules.items():
            if rule.better != rule.transform.default_better:
                data["rules"][name]["better"] = rule.better
            if (source := self.obligation_of(name)) is None:
                continue
            data["rules"][name] = _added_keys(rule, self.obligations[source[0]], source[1])
            if not data["rules"][name]:
                del data["rules"][name]
        return {key: value for key, value in data.items() if value != {}}

    def to_json(self) -> str:
        """The rulebook as text, as a saved state holds it.

        Returns:
            `to_dict` as JSON.

        Example:
            >>> import rsi_seq as rsi
            >>> rsi.read_rulebook({"title": "Togo"}).to_json()
            '{"title": "Togo"}'
        """
        return json.dumps(self.to_dict(), ensure_ascii=False)


RulesLike = Rulebook | Mapping[str, Any] | None
_DEFAULT_RULE = Rule()


def as_rulebook(rules: RulesLike, source: str = "rulebook") -> Rulebook:
    """Validate a dict shaped like the TOML file. `source` names it in errors."""
    if isinstance(rules, Rulebook):
        return rules
    if rules is not None and not isinstance(rules, Mapping):
        raise RsiError(
            tr(
                "Expected a rulebook or a dict, but received {kind}. "
                "Load a file with read_rulebook first.",
                kind=type(rules).__name__,
            )
        )
    try:
        return Rulebook.model_validate(rules or {})
    except ValidationError as error:
        raise RsiError(
            tr("{source}: {fault}", source=source, fault=explain(error, _keys_at))
        ) from None


def title_of_rule(book: Rulebook, name: str) -> str:
    """What a reader calls a rule: its title in the current language, or else its name."""
    return book.rule(name).local_title or name


def title_of_obligation(book: Rulebook, name: str) -> str:
    """As `title_of_rule`, for an obligation."""
    return book.obligations[name].local_title or name


def check_dates(name: str, rule: Rule, period: Period) -> None:
    """Refuse a date that falls inside a period, since either reading would be a guess."""
    for date in filter(None, (rule.starts, rule.repealed, *(c.since for c in rule.changes))):
        holder = Period.parse(date).to(period.per_year)
        if holder.start != _start(date):
            raise RsiError(
                tr(
                    "Rule {name!r}: the date '{date}' falls inside the period '{holder}'. "
                    "Write '{holder}' or '{following}' to say when it takes effect.",
                    name=name,
                    date=date,
                    holder=str(holder),
                    following=str(holder + 1),
                )
            )


def _start(date: str) -> tuple[int, int]:
    return Period.parse(date).start


def _rule_of(obligation: Obligation, wording: Wording, book: Rulebook, name: str) -> Rule:
    """One of an obligation's rules, with the keys that `[rules.NAME]` adds to it."""
    own = book.rule(name)
    made = Rule.model_validate(obligation.rule_keys(wording.part))
    added = {key: getattr(own, key) for key in own.model_fields_set}
    changes = [*made.changes, *(change for change in own.changes if change not in made.changes)]
    added["changes"] = [_narrowing(change) for change in changes]
    is_titled = own.title is not None and own._wording is None
    if not is_titled:
        added["title"] = wording.english()
    rule = _narrowing(Rule.model_validate(dict(made) | added))
    rule._wording = None if is_titled else wording
    return rule


def _narrowing(terms: Terms) -> Terms:
    """An `applies` on an obligation's rule only narrows it: the records say nothing of others."""
    if not isinstance(terms.applies, str) or terms.applies.startswith("applies and ("):
        return terms
    return terms.model_copy(update={"applies": f"applies and ({terms.applies})"})


def _added_keys(rule: Rule, obligation: Obligation, part: str) -> dict[str, Any]:
    """The keys of an obligation's rule that do not come from the obligation."""
    made = Rule.model_validate(obligation.rule_keys(part))
    changes = tuple(change for change in rule.changes if change not in made.changes)
    own = rule.model_copy(update={"changes": changes})
    keys = own.model_dump(mode="json", by_alias=True, exclude_defaults=True) | {"link": rule.link}
    if rule._wording is not None:
        del keys["title"]
    return {key: value for key, value in keys.items() if getattr(rule, key) != getattr(made, key)}


def _keys_at(path: tuple[int | str, ...]) -> list[str]:
    """The keys that the table at a place in the file may have."""
    tables: list[type[Table]] = [Rulebook, Rule, Change]
    if path[0] == "obligations":
        tables = [Rulebook, Obligation, ObligationChange]
    table = tables[min(len(path) // 2, 2)]
    return [field.alias or name for name, field in table.model_fields.items()]
