"""Apply a rulebook to a panel: signals, amounts and who is due, as the law stood each period."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.language import tr, translatable, trn
from rsi_seq.panel.columns import flags, with_lasting_attributes
from rsi_seq.panel.contract import CELL, is_chunked, scheduled, standard_panel
from rsi_seq.panel.law.absences import empty_payments
from rsi_seq.panel.law.group_statistics import with_group_statistics
from rsi_seq.panel.law.rewrite import Plan, rewrite, rewrite_chunks
from rsi_seq.panel.law.walk import ORDER, Kind, Note, formulas_of, periods_needed, trees_of
from rsi_seq.panel.visits import between_visits
from rsi_seq.progress import working
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.fields import CALLABLE_PREFIX, is_saved_callable
from rsi_seq.rules.rulebook import FORMULA_KEYS, Rule, Rulebook, check_dates

_WARNINGS = {
    (Kind.LISTED, Kind.CARRIED, Kind.NOT_DUE): translatable(
        "An input is missing, so the rulebook cannot tell who is due in {cases}. Taken as due: "
        "{listed:,} that the table lists or gives a signal for, and {carried:,} that were due the "
        "period before. Taken as not due: {not_due:,}. Supply the input, or settle it in the "
        "formula with missing() or coalesce()."
    ),
    (Kind.UNDEFINED,): translatable(
        "A formula divides by zero or has no finite value in {cases}. The value is left missing. "
        "Correct the input, or guard the formula with where()."
    ),
    (Kind.SET_ASIDE,): translatable(
        "The table gives a signal where the rulebook says that the rule does not apply, in "
        "{cases}. Those signals are set aside. If that is wrong, check the rule's applies, starts "
        "and repealed."
    ),
    (Kind.NO_ROW_NOT_DUE,): translatable(
        "A signal asks whether there is a row, but an entity with no row is not due, so it cannot "
        "count as a no in {cases}. The rate is overstated. Give the register of those who must "
        "file (--register), or give the rule an applies formula."
    ),
    (Kind.NO_ROW_SILENT,): translatable(
        "A due entity has no row in {cases}. It is left silent and will be estimated, though the "
        "formula fills gaps. To count it as having filed or paid nothing, give the register "
        "(--register) and an obligation."
    ),
    (Kind.NO_ROW_EARLIER,): translatable(
        "An entity with no row now counts as a no, but the state left it silent, as in the period "
        "before {cases}. Its earlier rates are overstated. Correct them with amend and refit=True "
        "(--refit)."
    ),
    (Kind.EMPTY_PAYMENT,): translatable(
        "The amount paid is empty beside an amount due in {cases}. Such a payment is taken as "
        "unknown and will be estimated from those who paid, which understates what is unpaid. If "
        "empty means that nothing was paid, write 0, use coalesce(paid, 0) in a formula, or give "
        "the payments as a table (--payments)."
    ),
}


def columns_used(rules: Rulebook) -> set[str]:
    """The columns that formulas need from the table. What a callable reads cannot be known."""
    return {
        column
        for rule in rules.rules.values()
        for key, tree in trees_of(rule)
        for column, earlier in tree.columns()
        if not _is_supplied(column, rule, ORDER if earlier else ORDER[: ORDER.index(key)])
    } | {column for obligation in rules.obligations.values() for column in obligation.columns()}


def apply_rulebook(
    panel: xr.Dataset,
    rules: Rulebook,
    *,
    before: xr.Dataset | None = None,
    only: Collection[str] | None = None,
) -> xr.Dataset:
    """The panel with `signal`, `applies`, `nil` and `amount_due` as the rulebook makes them.

    The table's own cells are kept (`listed`, `listed_signal` and so on), so the same or another
    rulebook can be applied to the result. `before` holds the periods already tracked, on the
    same entities; `only` limits the work to some rules.
    """
    panel = between_visits(standard_panel(panel), before, _findings(rules))
    chosen = {name: rule for name, rule in rules.rules.items() if only is None or name in only}
    for name, rule in chosen.items():
        check_dates(name, rule, Period.parse(panel["period"].values[0]))
    if "listed" not in panel and not any(map(_has_law, chosen.values())):
        return _with_warnings(panel, panel, [])
    if before is not None:
        before = standard_panel(before.isel(period=slice(-periods_needed(chosen.values()), None)))
        panel = with_lasting_attributes(panel, before)
    _check_saved_callables(panel, chosen)
    plan = _plan(panel, before, Rulebook(rules=chosen), only)
    with working(translatable("Applying the rulebook")):
        if is_chunked(panel):
            plan = with_group_statistics(panel, before, plan)
            result, notes = rewrite_chunks(panel, before, plan)
        else:
            result, notes = rewrite(panel, before, plan)
    return _with_warnings(result, panel, notes)


def _findings(rules: Rulebook) -> set[str]:
    """The columns, in lower case, from which formulas work out signals."""
    trees = (
        tree for rule in rules.rules.values() for key, tree in trees_of(rule) if key == "signal"
    )
    return {column.casefold() for tree in trees for column, _ in tree.columns()}


def _with_warnings(result: xr.Dataset, panel: xr.Dataset, notes: list[Note]) -> xr.Dataset:
    """Warn of what was assumed, unless that was said when `panel` was read."""
    # `encoding` follows the panel from read_panel to track, and is never saved or compared.
    result.encoding = dict(panel.encoding)
    remarks = _remarks([*notes, *_payment_notes(result)])
    for remark in remarks:
        if remark not in panel.encoding.get("warned", ()):
            warn(remark.sentence())
    if remarks or result is not panel:
        result.encoding["warned"] = tuple(remarks)
    return result


def _payment_notes(panel: xr.Dataset) -> list[Note]:
    empty = empty_payments(panel)
    if empty is None or not (cells := empty.transpose(*CELL).values).any():
        return []
    first = zip(CELL, np.unravel_index(cells.argmax(), cells.shape), strict=True)
    period, entity, rule = (panel.get_index(dim)[position] for dim, position in first)
    return [Note(rule, period, Kind.EMPTY_PAYMENT, int(cells.sum()), entity)]


class _Remark(NamedTuple):
    """The notes of some kinds, added up over rules, periods and chunks."""

    counts: tuple[int, ...]  # by kind
    kinds: tuple[Kind, ...]
    example: tuple[str, str, str]  # an entity, a rule and a period

    def sentence(self) -> str:
        entity, rule, period = self.example
        cases = trn(
            "{n:,} case (such as entity {entity!r}, rule {rule!r}, period '{period}')",
            "{n:,} cases (such as entity {entity!r}, rule {rule!r}, period '{period}')",
            sum(self.counts),
            entity=entity,
            rule=rule,
            period=period,
        )
        counts = {kind.name.lower(): n for kind, n in zip(self.kinds, self.counts, strict=True)}
        return tr(_WARNINGS[self.kinds], cases=cases, **counts)


def _remarks(notes: Iterable[Note]) -> list[_Remark]:
    """One for each of the `_WARNINGS` that has a note."""
    ordered = sorted(notes, key=lambda note: (note.rule, note.period, note.kind))
    remarks = []
    for kinds in _WARNINGS:
        if own := [note for note in ordered if note.kind in kinds]:
            counts = tuple(sum(n.entities for n in own if n.kind == kind) for kind in kinds)
            remarks.append(_Remark(counts, kinds, (own[0].example, own[0].rule, own[0].period)))
    return remarks


def _is_supplied(column: str, rule: Rule, ready: tuple[str, ...]) -> bool:
    """Whether a name needs no column of the table, once the formulas in `ready` have run."""
    computed = column in ready and rule.uses(column)
    return computed or column in ("applies", "entity", "present", "nil")


def _has_law(rule: Rule) -> bool:
    return bool(rule.starts or rule.repealed or rule.due_months or any(formulas_of(rule)))


def _stands_alone(rule: Rule) -> bool:
    return rule.uses("applies") or rule.uses("signal")


def _plan(
    panel: xr.Dataset, before: xr.Dataset | None, rules: Rulebook, only: Collection[str] | None
) -> Plan:
    marked = _derived_rules(panel) | (set() if before is None else _derived_rules(before))
    derived = {str(name): name in marked for name in panel["rule"].values}
    for name, rule in rules.rules.items():
        if _stands_alone(rule):
            derived.setdefault(name, True)
    work = {}
    for name in derived:
        rule = rules.rule(name)
        if derived[name] and not _stands_alone(rule):
            # The table has nothing to go back to, so what the last rulebook computed stands.
            kept = [key for key in FORMULA_KEYS if key in panel and getattr(rule, key) is None]
            rule = rule.model_copy(update=dict.fromkeys(kept, CALLABLE_PREFIX))
        if (only is None or name in only) and (_has_law(rule) or "listed" in panel):
            # A file of one month cannot show that a rule is annual, so the past is asked too.
            rule = scheduled(rule, name, panel)
            work[name] = rule if before is None else scheduled(rule, name, before)
    return Plan(derived, work)


def _derived_rules(panel: xr.Dataset) -> set[str]:
    if "derived" not in panel:
        return set()
    return set(panel["rule"].values[flags(panel, "derived", CELL).any(CELL[:2]).values])


def _check_saved_callables(panel: xr.Dataset, rules: dict[str, Rule]) -> None:
    """A saved rulebook has only a callable's name, so the panel must bring its results."""
    periods = [Period.parse(label) for label in panel["period"].values]
    needed = {
        (name, key)
        for name, rule in rules.items()
        for key in FORMULA_KEYS
        if any(rule.in_force(p) and is_saved_callable(getattr(rule.at(p), key)) for p in periods)
    }
    for name, key in sorted(needed):
        if not _holds(panel, name, key):
            raise RsiError(
                tr(
                    "Rule {name!r} took {key} from a Python callable, which a saved state cannot "
                    "hold, and the panel has nothing for it. Pass the rulebook that holds the "
                    "callable: update(result, panel, rules).",
                    name=name,
                    key=key,
                )
            )
    if needed and "listed" not in panel:
        warn(
            tr(
                "Rule {names} used a Python callable, which a saved state cannot hold, and the "
                "panel was not read with that rulebook. Its own values are used as they are. Pass "
                "the rulebook that holds the callable: update(result, panel, rules).",
                names=listing(sorted({name for name, _ in needed})),
            )
        )


def _holds(panel: xr.Dataset, name: str, key: str) -> bool:
    if key not in panel or name not in panel.get_index("rule"):
        return False
    # An update pads the panel with every known rule, so the label alone proves nothing.
    cells = panel.sel(rule=name)
    found = cells[key] if key == "applies" else cells[key].notnull()
    if "listed" in panel:
        found = found | (cells["listed"] == 1) | cells["applies"]
    return bool(found.any())
