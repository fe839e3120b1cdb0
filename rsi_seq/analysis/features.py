"""What is known of an entity when an audit is chosen, as numbers to learn from."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.analysis.groups import NAME, attribute_named
from rsi_seq.analysis.scores import Block, total
from rsi_seq.core.arrays import Floats, kernel
from rsi_seq.language import tr, translatable
from rsi_seq.panel.columns import ORIGINAL
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.block import status_of

RECORD = 12  # the periods of an entity's record that are summarised
# What is measured under each rule. The first four say how well the entity complies.
MEASURES = {
    "shortfall": translatable("shortfall under {rule}"),
    "risk": translatable("risk under {rule}"),
    "last": translatable("last signal under {rule}"),
    "mean": translatable("mean signal under {rule}"),
    "worst": translatable("worst signal under {rule}"),
    "change": translatable("recent change under {rule}"),
    "silent": translatable("share of periods silent under {rule}"),
    "silent now": translatable("filing in this period under {rule}"),
    "due": translatable("liability to {rule}"),
    "size": translatable("amount due under {rule}"),
}
MAIN_MEASURES = 4
_BOOKKEEPING = {"entity", "appeared", "present", *AMOUNTS, *ORIGINAL.values()}
_RAREST, _MOST_VALUES = 5, 50  # a category needs so many entities, and an attribute so many at most


class Attribute(NamedTuple):
    """A number, such as turnover, or a category, such as a sector."""

    name: str
    typical: float  # a number's usual size; 0 for a category
    categories: pd.Index

    def rows(self, values: np.ndarray) -> Floats:
        """By (feature, entity), from values by entity."""
        if self.typical:  # the logarithm of a large amount, which also takes 0 and negative ones
            return np.arcsinh(values / self.typical)[None]
        return np.arange(len(self.categories))[:, None] == self.categories.get_indexer(values)

    def labels(self) -> list[str]:
        if self.typical:
            return [self.name]
        return [f"{self.name} = {category}" for category in self.categories]


def attributes_of(result: xr.Dataset, ignored: Collection[str]) -> list[Attribute]:
    """The attributes that tell these entities apart in the last period."""
    known = {
        str(name): variable
        for name, variable in sorted(result.variables.items())
        if {"entity"} <= {*variable.dims} <= {"period", "entity"} and name not in _BOOKKEEPING
    }
    ignored = {NAME, *(attribute_named(name, known) for name in sorted(ignored))}
    found = []
    for name in (name for name in known if name not in ignored):
        values = pd.Series(known[name].isel(period=-1, missing_dims="ignore").values).dropna()
        if values.dtype.kind in "fiub":
            sizes = values[values != 0].astype(float).abs()
            found.append(Attribute(name, sizes.median() if len(sizes) else 1.0, pd.Index([])))
        elif values.dtype.kind == "O":
            counts = values[values != ""].value_counts().sort_index(key=lambda i: i.map(str))
            common = counts[counts >= _RAREST].nlargest(_MOST_VALUES)
            found.append(Attribute(name, 0.0, common.index))
    return [attribute for attribute in found if attribute.labels()]


def features(attributes: list[Attribute], block: Block) -> np.ndarray:
    """By (feature, entity): total shortfall, each measure under each rule, then the attributes.

    NaN marks what is unknown. They are single precision, which halves the time.
    """
    last, mean, worst, silent, silent_now = record(block)
    size = np.abs(block.amount, dtype=np.float32)
    measured = {
        "shortfall": np.fmax(block.own_shortfall, 0),
        "risk": block.risk,
        "last": last,
        "mean": mean,
        "worst": worst,
        "change": last - mean,
        "silent": silent,
        "silent now": silent_now,
        "due": block.due,
        "size": np.log(size, out=np.full_like(size, np.nan), where=size > 0),
    }
    own = (attribute.rows(block.cells[attribute.name].values) for attribute in attributes)
    rows = [total(block.own_shortfall)[None], *(measured[name] for name in MEASURES), *own]
    return np.concatenate(rows, dtype=np.float32)


def labels(rules: list[str], attributes: list[Attribute]) -> list[str]:
    """What each feature is, in the reader's language."""
    measured = (tr(words, rule=rule) for words in MEASURES.values() for rule in rules)
    own = (label for attribute in attributes for label in attribute.labels())
    return [tr("total shortfall"), *measured, *own]


def record(block: Block) -> np.ndarray:
    """By (summary, rule, entity): the last, mean and worst signal, and silence overall and now.

    Signals are given as gaps to the standard in units of shortfall, so that more is worse.
    """
    recent = block.cells.variables["signal"], status_of(block.cells)
    signal, status = (v.transpose("period", "rule", "entity").values[-RECORD:] for v in recent)
    n_observed = results.table(block.cells, "n_observed")[-RECORD:]
    out = np.empty((5, *signal.shape[1:]), np.float32)
    for k, rule in enumerate(block.rules):
        link, sums = rule.model.link, np.zeros((5, signal.shape[2]), np.float32)
        last, summed, worst, seen, asked = sums
        last[:], worst[:] = np.nan, np.nan
        terms = np.array([*link.domain, rule.standard, -rule.model.rule.sign / rule.unit])
        # A period in which nobody reported says nothing of any one entity's silence.
        told = n_observed[:, k] > 0
        for values, expected in zip(signal[told, k], status[told, k].view(np.int8), strict=True):
            _add_period(np.ascontiguousarray(values), np.ascontiguousarray(expected), terms, sums)
        with np.errstate(invalid="ignore"):  # 0 / 0 is what is unknown
            out[:4, k] = last, summed / seen, worst, 1 - seen / asked
            now = status[-1, k]
            out[4, k] = np.divide((now == 1) & np.isnan(signal[-1, k]), now > 0)
        if not link.is_share:  # amounts and delays have long tails
            out[:3, k] = np.arcsinh(4 * out[:3, k]) / 4
    return out


@kernel
def _add_period(signal: Floats, status: np.ndarray, terms: Floats, sums: np.ndarray) -> None:
    """Add one rule's cells, by entity, to the sums that `record` keeps by (sum, entity)."""
    low, high, standard, factor = terms[0], terms[1], terms[2], terms[3]
    last, summed, worst, seen, asked = sums[0], sums[1], sums[2], sums[3], sums[4]
    for j in range(len(signal)):
        # Every value is loaded before it is chosen, which lets the compiler vectorise the loop.
        value, expected, before = signal[j], status[j] == 1, last[j]
        known = expected & (value == value)
        gap = np.float32((np.minimum(np.maximum(value, low), high) - standard) * factor)
        last[j] = latest = gap if known else before
        summed[j] += gap if known else np.float32(0)
        worst[j] = np.fmax(worst[j], latest)
        seen[j] += np.float32(known)
        asked[j] += np.float32(expected)
