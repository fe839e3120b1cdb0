"""The figures by which entities are put in order, each over all of an entity's rules."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import expit

from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.analysis.audit.features import record_length, summary_of
from rsi_seq.analysis.audit.scores import Block, Scorer, importance_of, total, weighted_total, worst
from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError
from rsi_seq.language import tr
from rsi_seq.panel.columns import VISITED
from rsi_seq.tracking import results

# The keys of each ranking: the first decides, and the others break ties.
ORDERS = {
    "outcomes": ("log_odds", "shortfall", "risk"),
    "outcomes_amount": ("likely_stake", "at_stake", "risk"),
    "history": ("log_odds", "shortfall", "risk"),
    "shortfall": ("shortfall", "risk"),
    "risk": ("risk", "shortfall"),
    "amount": ("at_stake", "risk", "shortfall"),
    "last_signal": ("last_gap",),
    "random": (),
}


def keys_of(scorer: Scorer, names: Collection[str]) -> dict[str, Floats]:
    """These keys by entity in the last period, and `risk`, which is NaN if nothing is due.

    The keys that a learner gives are left to `learnt_keys`.
    """
    own = sorted({"risk", *names} - {"log_odds", "likely_stake"})
    variables = AMOUNTS if "at_stake" in own else ()
    periods = record_length(scorer.result) if "last_gap" in own else 1
    work = partial(_keys, own, VISITED in scorer.result)
    rows = np.asarray(scorer.map(work, {"key": len(own)}, periods, variables))
    return dict(zip(own, rows, strict=True))


def learnt_keys(keys: Mapping[str, Floats], log_odds: Floats) -> dict[str, Floats]:
    """The keys with those that follow from a learner's log odds, by (regression, entity)."""
    stake = {"likely_stake": expit(log_odds) * keys["at_stake"]} if "at_stake" in keys else {}
    return {**keys, **stake, "log_odds": log_odds}


def deciding_rules(result: xr.Dataset, only: Collection[str] | None) -> list[str]:
    """The rules that may decide a list: those asked for, unless their importance is 0."""
    asked = with_rules(result, only)
    return asked["rule"].values[importance_of(asked) > 0].tolist()


def feature_rules(result: xr.Dataset, deciding: list[str]) -> list[str]:
    """The rules that history is learnt from: those that decide, and any other that may."""
    return many([*deciding, *deciding_rules(result, None)])


def with_rules(result: xr.Dataset, only: Collection[str] | None) -> xr.Dataset:
    """The result under the named rules, or under all."""
    if only is None:
        return result
    if not many(only):
        raise RsiError(tr("`only` names no rule. Name at least one, or leave it out."))
    return result.isel(rule=[results.position(result, "rule", name) for name in many(only)])


def many(names: Collection[str]) -> list[str]:
    """One name or several, without repeats."""
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _keys(names: Sequence[str], is_log: bool, block: Block) -> Floats:
    """By (key, entity)."""

    def last_gap() -> Floats:
        gaps = block.importance[:, None] * summary_of(block, is_log).last
        return np.nansum(gaps, axis=0, where=block.due)

    recipes = {
        "shortfall": lambda: weighted_total(block.shortfall, block.importance),
        "risk": lambda: worst(block.risk),
        "nc": lambda: worst(block.nc),
        "at_stake": lambda: total(block.at_stake),
        "last_gap": last_gap,
    }
    return np.array([recipes[name]() for name in names])
