"""Would a list have done well? Each ranking is scored on what audits, or the next period, found."""

from collections.abc import Collection, Iterator
from itertools import chain, islice
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.audit import history
from rsi_seq.analysis.audit.learning import Learner, examples_of, learn
from rsi_seq.analysis.audit.metrics import SHARES, Places, caught, figures, gains, ranked
from rsi_seq.analysis.audit.outcomes import Outcomes, OutcomeSource, outcomes_of
from rsi_seq.analysis.audit.ranking import (
    ORDERS,
    deciding_rules,
    feature_rules,
    keys_of,
    learnt_keys,
    many,
)
from rsi_seq.analysis.audit.scores import Scorer, until
from rsi_seq.analysis.unfiled.estimate import with_unfiled
from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError, warn
from rsi_seq.language import localised, tr, translatable, trn
from rsi_seq.panel.columns import VISITED
from rsi_seq.panel.sampling import shuffled
from rsi_seq.progress import working

_USUAL_SHARE = 0.05  # of the entities due, when no capacity is given
_FOLDS = 5
_FEWEST_CASES = 5  # with a known outcome, on a list that is scored
_PAST_PERIODS = 3  # whose lists are scored when there are no outcomes
_PLAIN = ("shortfall", "risk", "amount", "last_signal", "random")  # the rankings that learn nothing
_MEANINGS = {
    "hit_rate": "share of the list's cases with a finding",
    "lift": "hit rate over that of a random draw",
    "auc": "chance that an entity with a finding is ranked above one without",
    "mean_outcome": "mean outcome of the list's cases",
    "caught": "what the list finds, over what the best list of its size would",
    "caught_amount": "as caught, for the money that was missing in the following period",
    "n_cases": "cases on the list whose outcome is known",
    "gains": "share of all that there is to find, when this share of entities is audited",
    "capacity": "length of the list",
    "capacity_share": "that length as a share of the entities due",
    "n_outcomes": "outcomes used",
    "past_hit_rate": "share of those outcomes that are findings, unweighted",
}


@localised
@working(translatable("Evaluating"))
def evaluate(
    result: xr.Dataset,
    outcomes: OutcomeSource | None = None,
    capacity: int | None = None,
    *,
    only: Collection[str] | None = None,
    period: str | int | None = None,
    ignore_attributes: Collection[str] = (),
    language: str | None = None,
) -> xr.Dataset:
    """Say how well a list drawn by each ranking would have done.

    Every list is drawn from what was known in its own period. A ranking that learns from the
    outcomes is scored on entities that it did not learn from.

    Args:
        result: What `track`, `update` or `load` returned.
        outcomes: Finished audits, as `audit` takes them. They are weighted by their
            `inclusion_probability`. Without outcomes, the lists of up to three past periods are
            scored on the shortfall that their entities reported in the following period. With
            "history" the same is done for the latest periods, which are held out from a ranking
            that learns from the earlier ones.
        capacity: The length of a list; by default 5% of the entities due.
        only: The rules to consider; all by default.
        period: The last period to use; the latest by default.
        ignore_attributes: Attributes of the entities that must not be learnt from.
        language: That of messages.

    Returns:
        By `ranking`: `hit_rate`, `lift` and `auc`, each with the ends of a 95% interval in
        `_lower` and `_upper`; `mean_outcome`; `caught`, the share of what the best possible list
        would find; and `n_cases`. By `ranking` and `share`: `gains`. The rankings are "outcomes",
        "outcomes_amount", "history", "shortfall", "risk", "amount", "last_signal" and "random", as
        far as the data allow. "history" is there if it was asked for, or the result is of a log of
        visits. `capacity`, `capacity_share`, `n_outcomes` and `past_hit_rate` are single numbers.
        Where amounts are known and no audits are given, `caught_amount` is `caught` for the money
        that was missing in the following period, which is what the ranking by amount seeks.

    Raises:
        RsiError: If the outcomes contradict each other or are all alike, if there are none and
            the result has one period, or if a smoothed result would give away later signals.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate(entities=300)[0], rsi.scenario_rulebook())
        >>> lift = rsi.evaluate(result, capacity=30)["lift"].to_series()
        >>> bool(lift["shortfall"] > lift["random"])
        True
    """
    known = until(result, period)
    deciding = deciding_rules(known, only)
    result = known.sel(rule=deciding)
    ignored = many(ignore_attributes)
    if capacity is not None and (not isinstance(capacity, Integral) or capacity < 1):
        raise RsiError(
            tr("The capacity is {size!r}. Give a whole number of cases, 1 or more.", size=capacity)
        )
    wants_history = history.asks_for_history(outcomes)
    audited = outcomes is not None and not wants_history
    audits = (
        _reported(result, wants_history)
        if outcomes is None or wants_history
        else outcomes_of(outcomes, result)
    )
    if audits.all_alike():
        raise RsiError(_all_alike(audits, audited))
    folds = _folds(audits, result.get_index("entity"))
    learners: dict[str, tuple[Learner, xr.Dataset]] = {}
    if audited:
        weightings = [1.0 * (folds != fold) for fold in range(_FOLDS)]
        learnt = learn(examples_of(result, audits, ignored), weightings), result
        names = ["outcomes", "outcomes_amount"] if audits.are_amounts else ["outcomes"]
        learners = dict.fromkeys(names, learnt)
    if wants_history or (VISITED in known and "smoothed" not in known.attrs):
        every_rule = known.sel(rule=feature_rules(known, deciding))
        # It may know only what was known when the first of the scored lists was drawn.
        before = every_rule.isel(period=slice(audits.period.min() + 1))
        lesson = history.learn_from_history(before, deciding, ignored, always=True)
        if lesson.learner:
            learners["history"] = lesson.learner, every_rule
        elif wants_history:
            warn(lesson.note)
    places = _places(result, audits, learners, folds)
    due = places["random"].among
    if audited:
        _warn_of_selection(audits, due)
    capacity = int(capacity or max(round(_USUAL_SHARE * due[-1]), 1))
    unpaid = history.next_unpaid(result, audits) if "amount" in places and not audited else None
    verdict = _verdict(audits, places, capacity, unpaid)
    kind = "amounts" if audits.are_amounts else "findings"
    return verdict.assign_attrs(basis=kind if audited else "next_period")


def _reported(result: xr.Dataset, wants_history: bool) -> Outcomes:
    """As outcomes of recent periods, the shortfall that those due then reported next."""
    if wants_history:
        past = history.history_of(result)
        if (latest := history.held_out(past)) is not None:
            return past.among(latest)
    parts = list(islice(history.next_shortfalls(result), _PAST_PERIODS))
    if not parts:
        raise RsiError(
            tr("With one period there is nothing to check a list against. Give outcomes of audits.")
        )
    return Outcomes.joined(parts[::-1])


def _all_alike(audits: Outcomes, given: bool) -> str:
    if given:
        return tr("{problem} So no ranking can be told from another.", problem=audits.all_alike())
    return tr(
        "In the following period, either no entity or every entity fell short, so no ranking can "
        "be told from another. Check the rulebook's standards, or give outcomes of audits."
    )


def _folds(audits: Outcomes, labels: pd.Index) -> np.ndarray:
    """Each audit's fold. An entity stays in one, and findings are spread evenly among them."""
    entities, which = np.unique(audits.entity, return_inverse=True)
    lots = np.argsort(shuffled(labels[entities]))
    order = np.lexsort([lots, np.bincount(which, audits.finding) > 0])
    return (np.argsort(order) % _FOLDS)[which]


def _places(
    result: xr.Dataset,
    audits: Outcomes,
    learners: dict[str, tuple[Learner, xr.Dataset]],
    folds: np.ndarray,
) -> dict[str, Places]:
    """For each ranking that the data allow.

    `learners` has each learnt ranking's regressions, and the result that they read.
    """
    rankings = [*learners, *_PLAIN]
    found = {name: np.empty((3, len(folds))) for name in rankings}
    amounts = False
    for known, rows in audits.by_period(result):
        keys = keys_of(Scorer(with_unfiled(known)), {*chain(*(ORDERS[name] for name in rankings))})
        due = ~np.isnan(keys["risk"])
        amounts |= not np.isnan(keys["at_stake"]).all()
        among_due = np.cumsum(due)[audits.entity] - 1
        for name in rankings:
            own = keys
            if name in learners:
                learner, read = learners[name]
                then = read.isel(period=slice(known.sizes["period"]))
                own = learnt_keys(keys, learner.log_odds(then))
            for chosen, order in _orders([own[key] for key in ORDERS[name]], rows, folds):
                places = ranked([key[due] for key in order], int(due.sum()))
                found[name][:, chosen] = places[:, among_due[chosen]]
    wanted = [name for name in rankings if amounts or "amount" not in name]
    return {name: Places(*found[name]) for name in wanted}


def _orders(
    keys: list[Floats], rows: np.ndarray, folds: np.ndarray
) -> Iterator[tuple[np.ndarray, list[Floats]]]:
    """Sets of audits, each with its keys by entity.

    A key that was learnt once for each fold is by (fold, entity). An audit is then placed by the
    regression that did not see it.
    """
    if all(len(np.atleast_2d(key)) == 1 for key in keys):
        yield rows, [key.ravel() for key in keys]
        return
    for fold in np.unique(folds[rows]):
        yield rows[folds[rows] == fold], [key[fold] if key.ndim > 1 else key for key in keys]


def _warn_of_selection(audits: Outcomes, due: Floats) -> None:
    """`due` is the number of entities due in each audit's period."""
    if not audits.weighted:
        warn(
            tr(
                "The outcomes have no inclusion_probability, so they are taken as a random sample. "
                "Audits chosen by hand flatter whatever chose them. To avoid that, draw part of "
                "each list at random."
            )
        )
    elif (share := (audits.weight / due).sum() / len(np.unique(audits.period))) < 0.5:
        warn(
            tr(
                "Even weighted, the outcomes stand for only {share:.0%} of the entities due. "
                "Audits chosen by hand or by a score flatter whatever chose them. To avoid that, "
                "draw part of each list at random.",
                share=share,
            )
        )


def _verdict(
    audits: Outcomes, places: dict[str, Places], capacity: int, unpaid: Floats | None
) -> xr.Dataset:
    """`unpaid` is by audit: the money that was missing, if that is known beside the outcome."""
    lengths = {name: _length(own, capacity) for name, own in places.items()}
    if (longest := max(lengths.values())) > capacity:
        warn(
            trn(
                "Too few outcomes fall on a list of {n:,} case, so lists of up to {longest:,} are "
                "scored. More outcomes, or a larger capacity, would avoid this.",
                "Too few outcomes fall on a list of {n:,} cases, so lists of up to {longest:,} are "
                "scored. More outcomes, or a larger capacity, would avoid this.",
                capacity,
                longest=longest,
            )
        )
    rows = [figures(audits, own, lengths[name]) for name, own in places.items()]
    variables: dict[str, tuple] = {
        name: ("ranking", [row[name] for row in rows]) for name in rows[0]
    }
    variables |= {
        "gains": (("ranking", "share"), [gains(audits, own) for own in places.values()]),
        "capacity": ((), capacity),
        "capacity_share": ((), min(capacity / places["random"].among[-1], 1.0)),
        "n_outcomes": ((), len(audits.value)),
        "past_hit_rate": ((), audits.finding.mean()),
    }
    if unpaid is not None:
        money = audits._replace(value=unpaid)
        shares = [caught(money, own, lengths[name]) for name, own in places.items()]
        variables["caught_amount"] = "ranking", shares
    meanings = _MEANINGS | {
        f"{name}_{end}": f"{end} end of the 95% interval of {name}"
        for name in _MEANINGS
        for end in ("lower", "upper")
    }
    return xr.Dataset(
        {name: (*values, {"long_name": meanings[name]}) for name, values in variables.items()},
        {"ranking": np.array(list(places), dtype=object), "share": SHARES},
    )


def _length(places: Places, capacity: int) -> int:
    """The capacity, or the shortest longer list that can hold a few known outcomes."""
    return max(capacity, int(np.sort(places.ahead)[: min(_FEWEST_CASES, capacity)][-1]) + 1)
