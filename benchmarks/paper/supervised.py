"""XGBoost and the MLP as the paper configures them, given each entity's whole history."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.impute import SimpleImputer
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier

from benchmarks.paper.cases import Case
from benchmarks.paper.measures import margins


def models(seed: int) -> dict[str, BaseEstimator]:
    trees = XGBClassifier(n_estimators=150, max_depth=4, learning_rate=0.1, random_state=seed)
    network = MLPClassifier((64, 32, 16), early_stopping=True, random_state=seed)
    filled = SimpleImputer(add_indicator=True)
    return {"XGBoost": trees, "MLP": make_pipeline(filled, StandardScaler(), network)}


def train(model: BaseEstimator, case: Case, labelled: np.ndarray) -> BaseEstimator:
    """One model for all rules, fitted to every label of the labelled entities in every period."""
    cells = case.due & labelled[:, None]
    return model.fit(_features(case)[cells], case.below[cells])


def predict(model: BaseEstimator, case: Case) -> np.ndarray:
    """The last period's scores, by entity and rule."""
    table = _features(case)[-1]
    return model.predict_proba(table.reshape(-1, table.shape[-1]))[:, 1].reshape(table.shape[:2])


def _features(case: Case) -> np.ndarray:
    """What is known of a cell in its period, by period, entity, rule and feature."""
    margin = margins(case)
    periods, _, rules = margin.shape
    silent = np.where(case.due, np.isnan(margin), np.nan)
    mean, gaps = _running_mean(margin), _running_mean(silent)
    turnover = case.panel["turnover"].transpose("period", "entity").values
    own = [_lagged(values, lag) for values in (margin, silent) for lag in range(periods)]
    blocks = [
        np.stack([*own, mean, gaps], axis=-1),
        np.concatenate([margin, mean, gaps], axis=-1)[:, :, None],  # the entity's other rules
        np.log(turnover)[:, :, None, None],
        np.eye(rules),
        np.arange(periods)[:, None, None, None],
    ]
    cells = [np.broadcast_to(block, (*margin.shape, block.shape[-1])) for block in blocks]
    return np.concatenate(cells, axis=-1, dtype=np.float32)


def _lagged(values: np.ndarray, lag: int) -> np.ndarray:
    return np.concatenate([np.full_like(values[:lag], np.nan), values[: len(values) - lag]])


def _running_mean(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nancumsum(values, axis=0) / np.isfinite(values).cumsum(axis=0)
