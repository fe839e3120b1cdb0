"""How much each entity counts in a total, and what is assumed where the panel does not say."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from rsi_seq.analysis.records import laid_out
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError, suggestion
from rsi_seq.language import tr, trn
from rsi_seq.panel.contract import CELL
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.blockwise import summarise_entities
from rsi_seq.tracking.results.notes import about

DEFAULTS = ("amount_due", "denominator")
EQUAL = "equal"
_PREFIX = "weight_"  # keeps a user's name for a weight apart from the other cells'


class _Tally(NamedTuple):
    """Sums over the entities of which a signal was expected, by (source, rule, period)."""

    positive: Floats
    logs: Floats  # of the positive weights
    negative: Floats
    carried: Floats  # missing, with an earlier one to stand in
    unknown: Floats  # missing, with none
    paired: Floats  # the mean of a weight and the one before it, where both are given
    change: Floats  # their difference
    change_square: Floats  # its square, over their mean


class Weighted(NamedTuple):
    """The weights of a block of entities, by (rule, period, entity)."""

    value: Floats  # 0 where no signal was expected
    own_sd: Floats  # of the error in one that is assumed
    shared_sd: Floats  # of the part of that error that all have in common, such as inflation


class Weights(NamedTuple):
    """Which variable weighs each rule. It is small, and applies to any block of entities."""

    names: list[str]  # by rule: the variable, or EQUAL
    typical: Floats  # by (rule, period): the geometric mean
    drift: Floats  # by rule: the sd of a period's relative change in one weight, then in their sum
    notes: list[str]  # what was assumed
    routine: list[str]  # those of them that need no warning

    @classmethod
    def choose(
        cls, result: xr.Dataset, name: str | None, cells: xr.Dataset
    ) -> tuple[Self, xr.Dataset]:
        """The weights, and `cells` with the variables that `of` reads."""
        sources = _sources(result, name)
        cells = cells.assign({_PREFIX + key: variable for key, variable in sources.items()})
        rules, shape = results.models_of(result), (result.sizes["rule"], result.sizes["period"])
        names, typical, drift = [EQUAL] * len(rules), np.ones(shape), np.zeros((len(rules), 2))
        counts = np.zeros((3, len(rules)), int)
        if sources:
            blocks = summarise_entities(partial(_tally, list(sources)), cells.drop_vars("signal"))
            tally = _Tally(*np.sum(blocks, axis=0))
            for k in np.flatnonzero(tally.positive.any(axis=(0, 2))):
                source = tally.positive[:, k].any(axis=1).argmax()
                own = _Tally(*(field[source, k] for field in tally))
                names[k], typical[k] = list(sources)[source], _typical(own)
                drift[k] = _drift(own)
                counts[:, k] = own.negative.sum(), own.carried.sum(), own.unknown.sum()
        equal = [model for model, chosen in zip(rules, names, strict=True) if chosen == EQUAL]
        notes = (
            [_equal_note([model.name for model in equal], name)] if equal and name != EQUAL else []
        )
        # Beside taxes that have amounts, nobody expects a delay or a yes or no to have one.
        usual = name is None and len(equal) < len(rules) and not any(m.link.caps for m in equal)
        routine, notes = notes if usual else [], notes + _count_notes(*counts.sum(axis=1).tolist())
        unused = [_PREFIX + key for key in sources if key not in names]
        return cls(names, typical, drift, notes, routine), cells.drop_vars(unused)

    def of(self, cells: xr.Dataset) -> Weighted:
        """For a block of the cells that `choose` gave."""
        status = laid_out(cells, "status")
        out = np.zeros((3, *status.shape))
        for k, name in enumerate(self.names):
            asked = status[k] == 1
            if name == EQUAL:
                out[0, k] = asked
                continue
            known, age = _last_known(laid_out(cells, _PREFIX + name)[k])
            unknown = np.isnan(known)
            value = np.where(unknown, self.typical[k, :, None], np.maximum(known, 0))
            out[0, k] = np.where(asked, value, 0.0)
            assumed = np.nonzero(asked & (age > 0))
            drift = self.drift[k, :, None] * age[assumed] ** np.array([[0.5], [1]])
            relative = np.where(unknown[assumed], 1.0, np.minimum(drift, 1))
            out[1:, k, assumed[0], assumed[1]] = relative * value[assumed]
        return Weighted(*out)


def _sources(result: xr.Dataset, name: str | None) -> dict[str, xr.Variable]:
    """The variables to try, in order."""
    numeric = {
        str(key): variable
        for key, variable in results.inputs_of(result).variables.items()
        if variable.dtype.kind in "fiu" and {*variable.dims} <= {*CELL} and key != "signal"
    }
    if name is None:
        return {key: numeric[key] for key in DEFAULTS if key in numeric}
    if not isinstance(name, str) or name not in [*numeric, EQUAL]:
        raise RsiError(
            tr(
                "The panel has no column of numbers called {name!r} to weight by. {hint}",
                name=str(name)[:80],
                hint=suggestion(str(name), [*numeric, EQUAL]),
            )
        )
    return {} if name == EQUAL else {name: numeric[name]}


def _last_known(given: np.ndarray) -> tuple[Floats, np.ndarray]:
    """By (period, entity): the latest finite value, or NaN, and how many periods old it is."""
    known, age = given.astype(np.float64, order="C"), np.zeros(given.shape, np.int16)
    for t, row in enumerate(known):
        if (gaps := ~np.isfinite(row)).any():
            np.copyto(row, known[t - 1] if t else np.nan, where=gaps)
            np.copyto(age[t], age[t - 1] + 1, where=gaps)
    return known, age


def _tally(names: list[str], cells: xr.Dataset) -> Floats:
    """The fields of `_Tally` for one block."""
    status = laid_out(cells, "status")
    out = np.zeros((len(_Tally._fields), len(names), *status.shape[:2]))
    for source, name in enumerate(names):
        for k, given in enumerate(laid_out(cells, _PREFIX + name)):
            (known, age), asked = _last_known(given), status[k] == 1
            positive: Bools = asked & (known > 0)
            value, fresh = np.where(positive, known, 1.0), positive & (age == 0)
            unknown = asked & np.isnan(known)
            counted = positive, np.log(value), asked & (known < 0), asked & (age > 0) & ~unknown
            out[:5, source, k] = [field.sum(axis=1) for field in (*counted, unknown)]
            both, mean = fresh[1:] & fresh[:-1], (value[1:] + value[:-1]) / 2
            change = np.where(both, np.diff(value, axis=0), 0.0)
            paired = np.where(both, mean, 0.0), change, change**2 / mean
            out[5:, source, k, 1:] = [field.sum(axis=1) for field in paired]
    return out


def _drift(tally: _Tally) -> Floats:
    """The root mean square of the relative change in one weight, then in their sum."""
    if not (seen := tally.paired > 0).any():
        return np.zeros(2)
    together = np.mean((tally.change[seen] / tally.paired[seen]) ** 2)
    return np.sqrt([tally.change_square.sum() / tally.paired.sum(), together])


def _typical(tally: _Tally) -> Floats:
    """By period. One with no weight at all takes the mean over all periods."""
    overall = tally.logs.sum() / tally.positive.sum()
    return np.exp(np.where(tally.positive, tally.logs / np.maximum(tally.positive, 1), overall))


def _equal_note(rules: list[str], name: str | None) -> str:
    if name is None:
        return about(
            rules, tr("no amount due or denominator is above 0, so every entity counts equally.")
        )
    return about(
        rules, tr("no value of {name!r} is above 0, so every entity counts equally.", name=name)
    )


def _count_notes(negative: int, carried: int, unknown: int) -> list[str]:
    notes = []
    if negative:
        notes.append(
            trn(
                "{n:,} negative weight counts as 0.", "{n:,} negative weights count as 0.", negative
            )
        )
    if carried:
        notes.append(
            trn(
                "{n:,} missing weight is taken to be the entity's last known one.",
                "{n:,} missing weights are taken to be the entity's last known one.",
                carried,
            )
        )
    if unknown:
        notes.append(
            trn(
                "{n:,} missing weight with no earlier one is taken to be a typical entity's.",
                "{n:,} missing weights with no earlier one are taken to be a typical entity's.",
                unknown,
            )
        )
    return notes
