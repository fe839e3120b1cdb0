"""The size of an entity that never filed, from those like it in the register.

It is a ridge regression of the logarithm of size on the entities' attributes, scaled so that its
estimates add up to the amounts of the entities that did file.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from rsi_seq.core.arrays import Bools, Floats

_PENALTIES = (1.0, 3.0, 10.0, 30.0, 100.0, 1e3, 1e9)  # the last uses no attribute at all
_RAREST = 3  # filers, for a category to count
_MOST_CATEGORIES = 50  # of one attribute


class PeerSizes(NamedTuple):
    """The fitted regression. Tables of attributes have a row for each entity."""

    categories: dict[str, pd.Index]
    ranges: dict[str, Floats]  # of the logarithm of a number: its least, its mean and its most
    coefficients: Floats
    scale: float
    variance: float  # of one entity's size, over the square of its estimate
    shared_sd: float  # of the error that all estimates have in common, as a share of them

    @classmethod
    def fit(cls, attributes: pd.DataFrame, amounts: Floats, exposure: Floats) -> Self:
        """From each entity's total amount, and the sum of the levels of the periods that it filed.

        An attribute is left out if those who never filed lack it.
        """
        filers = exposure > 0
        model = cls(*_usable(attributes, filers), np.zeros(0), 1.0, 1.0, 1.0)
        design = model._design(attributes[filers])
        exposure = exposure[filers]
        sizes = amounts[filers] / exposure
        owing = sizes > 0
        coefficients, left_out = _ridge(design[owing], np.log(sizes[owing]))
        fitted = design @ coefficients
        scale = amounts.sum() / (exposure @ np.exp(fitted))
        fitted[owing] = left_out
        guess = scale * np.exp(fitted)
        # One made-up entity, whose error equals its size, keeps a handful from looking certain.
        variance = (np.sum((sizes / guess - 1) ** 2) + 1) / len(sizes)
        shared_sd = np.sqrt(variance * np.sum((exposure * guess) ** 2)) / (exposure @ guess)
        return model._replace(
            coefficients=coefficients, scale=scale, variance=variance, shared_sd=shared_sd
        )

    @property
    def attributes(self) -> list[str]:
        return [*self.categories, *self.ranges]

    def estimate(self, attributes: pd.DataFrame) -> Floats:
        return self.scale * np.exp(self._design(attributes) @ self.coefficients)

    def _design(self, attributes: pd.DataFrame) -> Floats:
        """By (entity, term), with the intercept first."""
        terms = [np.ones((len(attributes), 1))]
        for name, categories in self.categories.items():
            terms.append(
                categories.get_indexer(attributes[name])[:, None] == np.arange(len(categories))
            )
        for name, (least, mean, most) in self.ranges.items():
            logs = np.clip(_logarithms(attributes[name]), least, most)
            terms.append(np.column_stack([np.nan_to_num(logs - mean), np.isnan(logs)]))
        return np.hstack(terms)


def _usable(
    attributes: pd.DataFrame, filers: Bools
) -> tuple[dict[str, pd.Index], dict[str, Floats]]:
    """The categories and the numbers that some filers, and most of the others, are known by."""
    categories = {}
    ranges = {}
    for name, column in attributes.items():
        is_number = column.dtype.kind in "fiu"
        known = (column > 0 if is_number else column.notna()).to_numpy()
        if 2 * known[~filers].sum() <= (~filers).sum() or known[filers].sum() < _RAREST:
            continue
        if is_number:
            logs = _logarithms(column[filers & known])
            ranges[str(name)] = np.array([logs.min(), logs.mean(), logs.max()])
        else:
            counts = column[filers].value_counts().sort_index(key=lambda index: index.map(str))
            common = counts[counts >= _RAREST].nlargest(_MOST_CATEGORIES).index
            if column[~filers].isin(common).any():
                categories[str(name)] = common
    return categories, ranges


def _logarithms(column: pd.Series) -> Floats:
    return np.log(column.where(column > 0).to_numpy(np.float64))


def _ridge(design: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The coefficients under the best penalty, and each row's estimate from the other rows."""
    if len(target) == 1:
        return np.eye(design.shape[1])[0] * target[0], target
    fits = []
    for penalty in _PENALTIES:
        penalties = np.r_[0.0, np.full(design.shape[1] - 1, penalty)]
        solved = np.linalg.solve(design.T @ design + np.diag(penalties), design.T)
        coefficients = solved @ target
        leverage = np.einsum("ij,ji->i", design, solved)
        errors = (target - design @ coefficients) / (1 - leverage)
        fits.append((errors @ errors, coefficients, target - errors))
    return min(fits, key=lambda fit: fit[0])[1:]
