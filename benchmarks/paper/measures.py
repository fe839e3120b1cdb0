"""Scores that need no labels, and the measures by which methods are judged."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from sklearn.metrics import precision_recall_curve

import rsi_seq as rsi
from benchmarks.paper.cases import Case
from tests.synthetic import CELL, auc

THRESHOLD = 0.5  # a score above this flags a cell
LABELLED_SHARE = 0.7


def margins(case: Case) -> np.ndarray:
    """How far each signal is on the right side of its standard, on the link scale."""
    signal = case.panel["signal"].where(case.panel["applies"]).transpose(*CELL).values
    found = np.empty_like(signal)
    for k, rule in enumerate(map(case.rules.rule, case.names)):
        link = rule.transform.forward
        found[..., k] = rule.sign * (link(signal[..., k]) - link(rule.standard))
    return found


def rule_based(case: Case) -> np.ndarray:
    """The paper's baseline: 1 for a signal in breach, 0 for one in order, 0.5 for none."""
    margin = margins(case)[-1]
    return np.where(np.isnan(margin), 0.5, margin < 0)


def risk(result: xr.Dataset, period: str | None = None) -> np.ndarray:
    return rsi.score(result, period)["risk"].values


def nc(result: xr.Dataset) -> np.ndarray:
    return rsi.score(result)["nc"].values


def unsupervised(case: Case) -> dict[str, np.ndarray]:
    """Each method's scores by entity and rule. Static RSI uses the paper's score."""
    return {
        "rule-based": rule_based(case),
        "static RSI": nc(case.static()),
        "sequential RSI": risk(case.track()),
    }


def split(case: Case, seed: int) -> np.ndarray:
    """Which entities have labels to learn from. The others are held out."""
    size = case.panel.sizes["entity"]
    return np.random.default_rng(seed).permutation(size) < LABELLED_SHARE * size


def judge(case: Case, scores: np.ndarray, labelled: np.ndarray | None = None) -> pd.DataFrame:
    """Measures by rule in the last period. `labelled` entities only choose the tuned threshold."""
    rows = {}
    for k, name in enumerate(case.names):
        due, below, score = case.due[-1, :, k], case.below[-1, :, k], scores[:, k]
        held = due if labelled is None else due & ~labelled
        if len(np.unique(below[held])) < 2:
            continue  # no AUC exists
        flagged = score > THRESHOLD
        rows[name] = {
            "AUC": auc(score[held], below[held]),
            "F1": _f1(flagged[held], below[held]),
            "recall": flagged[held & below].mean(),
        }
        if labelled is not None:
            tuned = _best_threshold(score[due & labelled], below[due & labelled])
            rows[name]["F1, tuned"] = _f1(score[held] >= tuned, below[held])
    return pd.DataFrame(rows).T


def error(result: xr.Dataset, truth: xr.Dataset, name: str) -> xr.DataArray:
    return result[f"{name}_mean"] - truth[name]


def rmse(errors: xr.DataArray) -> float:
    return float(np.sqrt((errors**2).mean()))


def covered(result: xr.Dataset, truth: xr.Dataset, name: str) -> float:
    """The share of true values inside their 95% interval, which is Student-t for entities."""
    miss = error(result, truth, name)
    dof = result.get(f"{name}_dof", np.inf)
    reach = result[f"{name}_sd"] * np.sqrt(1 - 2 / dof) * xr.apply_ufunc(stats.t.ppf, 0.975, dof)
    return float((abs(miss) < reach).where(miss.notnull()).mean())


def _f1(flagged: np.ndarray, below: np.ndarray) -> float:
    return 2 * (flagged & below).sum() / (flagged.sum() + below.sum())


def _best_threshold(scores: np.ndarray, below: np.ndarray) -> float:
    precision, recall, thresholds = precision_recall_curve(below, scores)
    f1 = 2 * precision * recall / np.maximum(precision + recall, 1e-12)
    return thresholds[f1[:-1].argmax()]
