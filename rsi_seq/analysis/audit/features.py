"""What is known of an entity when an audit is chosen, as features to learn from."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.analysis.audit.scores import PAST, Block, Scorer, importance_of, weighted_total
from rsi_seq.analysis.groups import attribute_named, last_values, names_among
from rsi_seq.analysis.titles import titles_of
from rsi_seq.core.arrays import Floats
from rsi_seq.language import tr, translatable
from rsi_seq.panel.columns import ON_REGISTER, ORIGINAL, VISITED
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import is_due, is_expected, is_silent, last_known, status_of

# What is measured under each rule.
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
_OF_VISITS = dict.fromkeys(["silent", "silent now"], translatable("its pattern of visits"))
_RECENT = 12  # periods
_BOOKKEEPING = {"entity", "appeared", "present", ON_REGISTER, VISITED, *AMOUNTS, *ORIGINAL.values()}
_RAREST = 5  # entities that a category needs
_MOST_CATEGORIES = 200  # of one attribute


class Summary(NamedTuple):
    """Entities' records, by (rule, entity). A signal is given as its gap, so more is worse."""

    last: Floats
    mean: Floats
    worst: Floats
    silent: Floats  # the share of the signals expected that did not come
    silent_now: Floats


@dataclass(frozen=True)
class Features:
    """The rows that describe an entity.

    First come the numbers: total shortfall, each of `MEASURES` under each rule, and the numeric
    attributes. NaN marks what is unknown. Then each other attribute has the position of the
    entity's category, or -1.
    """

    titles: list[str]  # of the rules
    importance: Floats  # of each rule in the total
    is_log: bool  # of visits
    sizes: dict[str, float]  # the usual size of each numeric attribute, such as turnover
    categories: dict[str, pd.Index]  # of each other attribute, such as a sector

    @classmethod
    def chosen(
        cls, result: xr.Dataset, ignored: Collection[str], only: Collection[str] | None = None
    ) -> Self:
        """With the attributes that tell these entities apart. A name is never among them."""
        known = {
            str(name): variable
            for name, variable in sorted(result.variables.items())
            if {"entity"} <= {*variable.dims} <= {"period", "entity"} and name not in _BOOKKEEPING
        }
        barred = {*names_among(known), *(attribute_named(name, known) for name in sorted(ignored))}
        sizes = {}
        categories = {}
        for name in (name for name in known if name not in barred):
            values = last_values(known[name]).dropna()
            if known[name].dtype.kind in "fiub":
                magnitudes = values[values != 0].astype(float).abs()
                sizes[name] = magnitudes.median() if len(magnitudes) else 1.0
            elif known[name].dtype.kind in "OUT":
                counts = values.value_counts().sort_index(key=lambda labels: labels.map(str))
                categories[name] = counts[counts >= _RAREST].nlargest(_MOST_CATEGORIES).index
        categories = {name: labels for name, labels in categories.items() if len(labels)}
        titles = list(titles_of(result).values())
        return cls(titles, importance_of(result, only), VISITED in result, sizes, categories)

    @property
    def n_numbers(self) -> int:
        return 1 + len(MEASURES) * len(self.titles) + len(self.sizes)

    def of(self, result: xr.Dataset) -> Floats:
        """By (feature, entity), in the result's last period."""
        return self.map(result, self.rows, self.n_numbers + len(self.categories))

    def map(self, result: xr.Dataset, work: Callable[[Block], Floats], count: int) -> Floats:
        """Join the `count` rows that `work` gives for each block that `rows` can read."""
        variables = [*AMOUNTS, *self.sizes, *self.categories]
        return np.asarray(
            Scorer(result).map(work, {"row": count}, record_length(result), variables)
        )

    def rows(self, block: Block) -> np.ndarray:
        """By (feature, entity), in single precision, which halves the time."""
        record = summary_of(block, self.is_log)
        size = np.abs(block.amount, dtype=np.float32)
        measured = {
            "shortfall": np.fmax(block.shortfall, 0),
            "risk": block.risk,
            "last": record.last,
            "mean": record.mean,
            "worst": record.worst,
            "change": record.last - record.mean,
            "silent": record.silent,
            "silent now": record.silent_now,
            "due": block.due,
            "size": np.log(size, out=np.full_like(size, np.nan), where=size > 0),
        }
        rows = [weighted_total(block.shortfall, self.importance)]
        rows += [measured[name] for name in MEASURES]
        for name, usual in self.sizes.items():
            # Like a logarithm for large amounts, but it also takes 0 and negative ones.
            rows.append(np.arcsinh(_attribute(block, name).to_numpy(float) / usual))
        for name, labels in self.categories.items():
            rows.append(labels.get_indexer(pd.Index(_attribute(block, name))))
        return np.vstack(rows, dtype=np.float32)

    def by_measure(self, rows: Floats) -> Floats:
        """The rows of `MEASURES`, by (measure, rule, entity)."""
        shape = (len(MEASURES), len(self.titles), rows.shape[1])
        return rows[1 : 1 + shape[0] * shape[1]].reshape(shape)

    def label(self, feature: int, value: float) -> str:
        """What a feature is, in the reader's language, for an entity that has this value."""
        if feature == 0:
            return tr("total shortfall")
        measure, rule = divmod(feature - 1, len(self.titles))
        if measure < len(MEASURES):
            words = (MEASURES | _OF_VISITS) if self.is_log else MEASURES
            return tr(list(words.values())[measure], rule=self.titles[rule])
        name = [*self.sizes, *self.categories][feature - self.n_numbers + len(self.sizes)]
        return name if name in self.sizes else f"{name} = {self.categories[name][int(value)]}"


def record_length(result: xr.Dataset) -> int:
    """The periods that `summary_of` reads. Visits are rare, so in a log all of them count."""
    return result.sizes["period"] if VISITED in result else _RECENT


def summary_of(block: Block, is_log: bool) -> Summary:
    """Summarise the block's signals. In a log of visits, silence stands for having had no visit.

    A gap g that is not a share's becomes asinh(4 g) / 4, which is g near 0 and a logarithm beyond.
    """
    cells = block.cells if is_log else block.cells.isel(period=slice(-_RECENT, None))
    signals = cells.variables["signal"].transpose("rule", "period", "entity").values
    statuses = status_of(cells).transpose("rule", "period", "entity").values
    # A period in which nobody reported says nothing of any one entity's silence.
    reported = results.table(cells, "n_observed") > 0
    out = Summary(*np.full((len(Summary._fields), *block.due.shape), np.nan, np.float32))
    for k, rule in enumerate(block.rules):
        expected = is_expected(statuses[k][reported[:, k]])
        gaps = np.where(expected, rule.gap(signals[k][reported[:, k]]), np.nan)
        seen = (~np.isnan(gaps)).sum(axis=0)
        with np.errstate(invalid="ignore"):  # 0 / 0 is what is unknown
            mean = np.nansum(gaps, axis=0) / seen
            status = statuses[k, -1]
            out.silent[k] = 1 - seen / expected.sum(axis=0)
            out.silent_now[k] = is_silent(signals[k, -1], status) / is_due(status)
        levels = np.array([last_known(gaps), mean, np.fmax.reduce(gaps, initial=np.nan)])
        if not rule.model.link.is_share:  # amounts and delays have long tails
            levels = np.arcsinh(4 * levels) / 4
        out.last[k] = levels[0]
        out.mean[k] = levels[1]
        out.worst[k] = levels[2]
    return out


def _attribute(block: Block, name: str) -> pd.Series:
    """Each entity's latest value: an attribute holds until it is next given."""
    return last_values(block.cells.variables[name], PAST)
