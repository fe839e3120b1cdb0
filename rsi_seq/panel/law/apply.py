"""Apply a rulebook to a panel: signals, amounts and who is due, as the law stood each period."""

from collections.abc import Collection, Iterator
from typing import Any

import xarray as xr

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.panel.columns import flags, with_lasting_attributes
from rsi_seq.panel.contract import CELL, is_chunked, standard_panel
from rsi_seq.panel.law.rewrite import ORDER, Plan, messages, rewrite
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.fields import CALLABLE_PREFIX, is_saved_callable
from rsi_seq.rules.grammar import parse
from rsi_seq.rules.rulebook import FORMULA_KEYS, Rule, Rulebook, check_dates

_PASS_THE_RULEBOOK = "Pass the rulebook that holds the callable: update(result, panel, rules)."


def columns_used(rules: Rulebook) -> set[str]:
    """The columns that formulas need from the table. What a callable reads cannot be known."""
    return {
        column
        for rule in rules.rules.values()
        for key, formula in _formulas(rule)
        if isinstance(formula, str) and not is_saved_callable(formula)
        for column, earlier in parse(formula).columns()
        if not _is_supplied(column, rule, ORDER if earlier else ORDER[: ORDER.index(key)])
    }


def apply_rulebook(
    panel: xr.Dataset,
    rules: Rulebook,
    *,
    before: xr.Dataset | None = None,
    only: Collection[str] | None = None,
) -> xr.Dataset:
    """The panel with `signal`, `applies`, `nil` and `amount_due` as the rulebook makes them.

    The table's own cells are kept (`listed`, `listed_signal` and so on), so the same or another
    rulebook can be applied to the result. `before` is the last period already tracked, on the same
    entities; `only` limits the work to some rules.
    """
    panel = standard_panel(panel)
    chosen = {name: rule for name, rule in rules.rules.items() if only is None or name in only}
    for name, rule in chosen.items():
        check_dates(name, rule, Period.parse(panel["period"].values[0]))
    if "listed" not in panel and not any(map(_has_law, chosen.values())):
        return panel
    if before is not None:
        before = standard_panel(before)
        panel = with_lasting_attributes(panel, before)
    _check_saved_callables(panel, chosen)
    plan = _plan(panel, before, Rulebook(rules=chosen), only)
    if is_chunked(panel):
        from rsi_seq.panel.law.lazy import rewrite_chunks

        result, notes = rewrite_chunks(panel, before, plan)
    else:
        result, notes = rewrite(panel, before, plan)

    # `encoding` follows the panel from read_panel to track, and is never saved or compared.
    said = messages(notes)
    for message in said:
        if message not in panel.encoding.get("warned", ()):
            warn(message)
    result.encoding = {**panel.encoding, "warned": tuple(said)}
    return result


def _formulas(rule: Rule) -> Iterator[tuple[str, Any]]:
    for terms in (rule, *rule.changes):
        yield from ((key, f) for key in FORMULA_KEYS if (f := getattr(terms, key)) is not None)


def _is_supplied(column: str, rule: Rule, ready: tuple[str, ...]) -> bool:
    """Whether a name needs no column of the table, once the formulas in `ready` have run."""
    computed = column in ready and rule.uses(column)
    return computed or column in ("applies", "entity", "present", "nil")


def _has_law(rule: Rule) -> bool:
    return bool(rule.starts or rule.repealed or any(_formulas(rule)))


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
            work[name] = rule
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
                f"Rule {name!r} took {key} from a Python callable, which a saved state cannot "
                f"hold, and the panel has nothing for it. {_PASS_THE_RULEBOOK}"
            )
    if needed and "listed" not in panel:
        warn(
            f"Rule {listing(sorted({name for name, _ in needed}))} used a Python callable, which "
            "a saved state cannot hold, and the panel was not read with that rulebook. Its own "
            f"values are used as they are. {_PASS_THE_RULEBOOK}"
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
