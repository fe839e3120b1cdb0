"""Who has stopped filing, as against who has missed a return."""

from collections.abc import Callable, Collection
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.audit.ranking import with_rules
from rsi_seq.analysis.audit.scores import until
from rsi_seq.analysis.groups import with_identities
from rsi_seq.analysis.returns import filing_rules, returns_of
from rsi_seq.analysis.silent.sensitivity import refuse_visits
from rsi_seq.analysis.unfiled.estimate import unfiled_amounts
from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError, warn
from rsi_seq.language import localised, tr, trn
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import map_entities, summarise_entities

NOT_DUE = "not due"
FILED = "filed"
NIL = "nil return"
MISSED = "missed a return"
STOPPED = "stopped filing"
NEVER = "never filed"
STATUSES = (NOT_DUE, FILED, NIL, MISSED, STOPPED, NEVER)  # from the best to the worst
_COUNTS = ("missed", "missed_in_all", "returns_due")


@localised
def stopped(
    result: xr.Dataset,
    missed: int | None = None,
    *,
    by: str | None = None,
    only: Collection[str] | None = None,
    period: str | int | None = None,
    language: str | None = None,
) -> pd.DataFrame:
    """List those who must still file, and have missed several returns in a row.

    Args:
        result: What `track`, `update` or `load` returned.
        missed: How many returns in a row, up to the latest that was due. By default 3 for monthly
            or weekly returns, and 2 for slower ones.
        by: An attribute, such as an office. It becomes a column, and the list is sorted by it.
        only: The rules to consider. By default each obligation's `NAME_filed`, or else every rule.
        period: The latest by default.
        language: That of messages.

    Returns:
        A row for each entity and rule, the largest amount first. `filing` is "stopped filing", or
        "never filed" if the result holds no return of the entity's. `last_return` is the period of
        the last one, `missed` counts those due since, and `estimated_tax` is the tax expected on
        them, NaN if the rule has no amounts. Then come `name` and the attribute of `by`.

    Raises:
        RsiError: If `missed` is not a whole number from 1, a rule, the period or the attribute is
            unknown, or the result is of a log of visits, where nobody files.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate(entities=100)[0], rsi.scenario_rulebook())
        >>> int(rsi.stopped(result, 2)["missed"].min())
        2
    """
    known = until(result, period)
    refuse_visits(known)
    if missed is not None and (not isinstance(missed, Integral) or missed < 1):
        raise RsiError(tr("missed is {missed!r}. Give a whole number, 1 or more.", missed=missed))
    if only is None:
        only = filing_rules(known, "filed") or None
    rules = with_rules(known, only)["rule"].values.tolist()
    table = pd.concat([_stopped_under(known, rule, missed) for rule in rules], ignore_index=True)
    if not filing_rules(known, "filed"):
        _warn_of_leavers(known)
    table = table.sort_values(["estimated_tax", "missed", "entity"], ascending=[False, False, True])
    table = with_identities(table, known, by)
    return table.sort_values([by] if by else [], kind="stable").reset_index(drop=True)


def filing_status(
    result: xr.Dataset, missed: int | None = None, rules: Collection[str] | None = None
) -> xr.Dataset:
    """Each entity's filing, as of the latest period in which each rule fell due.

    By (entity, rule): `filing`, one of `STATUSES`; `last_return`, a period or ""; `missed`, the
    returns due since then; `missed_in_all`; and `returns_due`. An entity has stopped filing once it
    has missed `missed` in a row, which by default is as in `stopped`.
    """
    names = result["rule"].values.tolist() if rules is None else list(rules)
    found = np.empty((2 + len(_COUNTS), result.sizes["entity"], len(names)), np.int32)
    for k, name in enumerate(names):
        cells = returns_of(result, name).drop_vars("amount")
        work = _summary_under(result, name, missed)
        found[..., k] = map_entities(work, cells, {"summary": len(found)})
    periods = np.array([*result["period"].values, ""], dtype=object)
    table = {"filing": np.array(STATUSES, dtype=object)[found[0]], "last_return": periods[found[1]]}
    table |= dict(zip(_COUNTS, found[2:], strict=True))
    return xr.Dataset(
        {name: (("entity", "rule"), values) for name, values in table.items()},
        {"entity": result["entity"].variable, "rule": np.array(names, dtype=object)},
    )


def filing_counts(result: xr.Dataset, rule: str) -> dict[str, int]:
    """How many entities have each of the `STATUSES`, without holding every entity's."""
    cells = returns_of(result, rule).drop_vars("amount")
    work = partial(_counted, _summary_under(result, rule, None))
    counts = np.sum(summarise_entities(work, cells), axis=0)
    return dict(zip(STATUSES, counts.tolist(), strict=True))


def _counted(summary: Callable[[xr.Dataset], Floats], cells: xr.Dataset) -> np.ndarray:
    return np.bincount(summary(cells)[0].astype(int), minlength=len(STATUSES))


def _summary_under(
    result: xr.Dataset, rule: str, missed: int | None
) -> Callable[[xr.Dataset], Floats]:
    """`_summary` of a block, as of the latest period in which the rule fell due."""
    n_due = results.table(result, "n_due")[:, results.position(result, "rule", rule)]
    latest = np.flatnonzero(n_due)[-1] if n_due.any() else -1
    return partial(_summary, latest, missed or _usual_run(result, n_due))


def _usual_run(result: xr.Dataset, n_due: np.ndarray) -> int:
    """Three missed returns if they are monthly or weekly, and otherwise two."""
    periods = results.periods_of(result)
    steps = np.diff([period.index for period, due in zip(periods, n_due, strict=True) if due])
    return 3 if periods[0].per_year >= 12 * min(steps, default=1) else 2


def _summary(latest: int, run: int, cells: xr.Dataset) -> Floats:
    """By entity: the status, the position of the last return or -1, and the `_COUNTS`."""
    due, filed, nil = (cells[name].values for name in ("due", "filed", "nil"))
    positions = np.arange(len(due))[:, None]
    last = np.where(filed, positions, -1).max(axis=0)
    missed = (due & (positions > last)).sum(axis=0)
    cases = {
        NOT_DUE: ~due[latest],
        NIL: nil[latest],
        FILED: filed[latest],
        NEVER: last < 0,
        STOPPED: missed >= run,
    }
    status = np.select([*cases.values()], [*map(STATUSES.index, cases)], STATUSES.index(MISSED))
    return np.array([status, last, missed, (due & ~filed).sum(axis=0), due.sum(axis=0)])


def _stopped_under(result: xr.Dataset, rule: str, missed: int | None) -> pd.DataFrame:
    n_due = results.table(result, "n_due")[:, results.position(result, "rule", rule)]
    run = missed or _usual_run(result, n_due)
    status = filing_status(result, run, [rule]).isel(rule=0)
    listed = status["filing"].isin([STOPPED, NEVER]).values & (status["missed"].values >= run)
    table = status.isel(entity=listed).to_dataframe().reset_index()
    amounts = unfiled_amounts(result, rule).isel(entity=listed).values
    last = result.get_index("period").get_indexer(table["last_return"])
    since = pd.DataFrame(amounts).where(np.arange(len(amounts))[:, None] > last)
    columns = ["entity", "rule", "filing", "last_return", "missed"]
    return table[columns].assign(estimated_tax=since.sum(min_count=1).to_numpy(np.float64))


def _warn_of_leavers(result: xr.Dataset) -> None:
    """In a table of returns, an entity that has no row is not due, and so misses nothing."""
    book = results.rulebook_of(result)
    if any(rule.uses("applies") for rule in book.rules.values()):
        return
    due = result.variables["applies"].any("rule").transpose("period", "entity").values
    if count := int(np.count_nonzero(due.any(axis=0) & ~due[-1])):
        warn(
            trn(
                "{n:,} entity is no longer in the table, and so is not due and not listed. Give "
                "the register (--register) to tell whether it closed or stopped filing.",
                "{n:,} entities are no longer in the table, and so are not due and not listed. "
                "Give the register (--register) to tell whether they closed or stopped filing.",
                count,
            )
        )
