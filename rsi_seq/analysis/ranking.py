"""The figures by which entities are put in order, each over all of an entity's rules."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import expit

from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.analysis.features import RECORD, record
from rsi_seq.analysis.learning import Learner
from rsi_seq.analysis.scores import Block, Scorer, total, worst
from rsi_seq.core.arrays import Floats
from rsi_seq.errors import RsiError
from rsi_seq.language import tr
from rsi_seq.tracking import results

# The keys of each ranking: the first decides, and the others break ties.
ORDERS = {
    "outcomes": ("log_odds", "shortfall", "risk"),
    "outcomes_amount": ("likely_stake", "at_stake", "risk"),
    "shortfall": ("shortfall", "risk"),
    "risk": ("risk", "shortfall"),
    "amount": ("at_stake", "risk", "shortfall"),
    "last_signal": ("last_gap",),
    "random": (),
}


def keys_of(
    scorer: Scorer, names: Collection[str], learner: Learner | None = None
) -> dict[str, Floats]:
    """These keys in the last period, and `risk`, which is NaN for an entity with nothing due.

    Each is by entity. With a learner, `log_odds` and `likely_stake` are by (regression, entity).
    """
    own = sorted({"risk", *names} - {"log_odds", "likely_stake"})
    variables = learner.variables if learner else AMOUNTS if "at_stake" in own else ()
    periods = RECORD if learner or "last_gap" in own else 1
    lead = {"key": len(own) + (len(learner.intercepts) if learner else 0)}
    rows = np.asarray(scorer.map(partial(_keys, own, learner), lead, periods, variables))
    keys = dict(zip(own, rows, strict=False)) | {"log_odds": rows[len(own) :]}
    if "likely_stake" in names:
        keys["likely_stake"] = expit(keys["log_odds"]) * keys["at_stake"]
    return keys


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


def _keys(names: Sequence[str], learner: Learner | None, block: Block) -> Floats:
    """By (key, entity): the named ones, then the learner's log odds."""
    recipes = {
        "shortfall": lambda: total(block.shortfall),
        "risk": lambda: worst(block.risk),
        "nc": lambda: worst(block.nc),
        "at_stake": lambda: total(block.at_stake),
        "last_gap": lambda: np.nansum(record(block)[0], axis=0, where=block.due),
    }
    rows = [recipes[name]() for name in names]
    return np.vstack([*rows, learner.log_odds(block)] if learner else rows)
