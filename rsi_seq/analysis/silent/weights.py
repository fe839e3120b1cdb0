"""How much each entity counts in a total, and what is assumed where the panel does not say.

Each period is weighed by what was known by then, so that a later amount moves no earlier total.
"""

from collections.abc import Collection
from functools import partial
from itertools import compress, pairwise
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from rsi_seq.analysis.amounts import AMOUNTS, LastKnown, last_known
from rsi_seq.analysis.groups import column_named
from rsi_seq.analysis.silent.records import RULE_FIRST
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError, suggestion
from rsi_seq.language import tr, trn
from rsi_seq.panel.contract import CELL
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import forward_filled, is_expected, summarise_entities, values_by
from rsi_seq.tracking.results.notes import about

EQUAL = "equal"
_PREFIX = "weight_"  # keeps a user's name for a weight apart from the other cells'


class Tally(NamedTuple):
    """Sums over the entities of which a signal was expected, by (source, rule, period).

    A source is a variable that may give the weights. There are two at most.
    """

    given: Floats  # the number of weights
    positive: Floats  # given, or missing with a positive one before
    logs: Floats  # of those positive weights
    negative: Floats
    carried: Floats  # missing, with an earlier one to stand in
    after_zero: Floats  # missing, and the last one given was 0
    unknown: Floats  # missing, with no earlier one
    elsewhere: Floats  # those of the unknown that the other source has
    later_zero: Floats  # missing, and the other source has had more zeros since
    common: Floats  # the weights of the entities that both sources have
    paired: Floats  # the mean of a weight and the one before it, where both are given
    change: Floats  # their difference
    change_square: Floats  # its square, over their mean


class Weighted(NamedTuple):
    """The weights of a block of entities, by (rule, period, entity)."""

    value: Floats  # 0 where no signal was expected
    own_sd: Floats  # of the error in one that is assumed
    shared_sd: Floats  # of the part of that error that all have in common, such as inflation


class Weights(NamedTuple):
    """Which variable weighs each rule in each period. It is small, and applies to any block."""

    sources: list[str]
    names: np.ndarray  # by (rule, period): a source, or EQUAL
    typical: Floats  # by (source, rule, period): the geometric mean
    conversion: Floats  # likewise: the source's weights over the other's, or NaN
    drift: Floats  # by (2, source, rule, period): see `_drift`
    notes: list[str]  # what was assumed
    routine: list[str]  # those of them that need no warning
    tally: Floats  # the fields of `Tally`

    @classmethod
    def choose(
        cls,
        result: xr.Dataset,
        name: str | None,
        cells: xr.Dataset,
        counted: Collection[str],
        earlier: Self | None,
    ) -> tuple[Self, xr.Dataset]:
        """The weights, and `cells` with the variables that `of` reads.

        Under the rules that are `counted`, every entity has the same weight. `earlier` may hold the
        weights of the result's first periods, which are then not read again.
        """
        variables = _sources(result, name)
        sources = list(variables)
        cells = cells.assign({_PREFIX + key: variable for key, variable in variables.items()})
        has_signals = results.table(result, "n_observed").T > 0
        sums = np.zeros((len(Tally._fields), 0, *has_signals.shape))
        first = earlier.names.shape[1] if earlier else 0
        if sources:
            blocks = summarise_entities(partial(_tally, sources, first), cells.drop_vars("signal"))
            sums = np.sum(blocks, axis=0)
        if earlier:
            sums[..., :first] = earlier.tally
        tally = Tally(*sums)
        names = np.array([_chosen(sources, tally, k, seen) for k, seen in enumerate(has_signals)])
        names[result.get_index("rule").isin(counted)] = EQUAL
        conversion = tally.common / np.where(tally.common > 0, tally.common[::-1], np.nan)

        used = np.array([names == source for source in sources], bool).reshape(tally.given.shape)
        converted = np.where(np.isnan(conversion), 0, tally.elsewhere)
        unknown = tally.unknown - converted
        counts = [tally.negative, tally.carried, tally.after_zero, converted, unknown]
        notes, routine = _source_notes(result, names, name, counted)
        notes += _count_notes(*(int(count[used].sum()) for count in counts))
        # A source that weighs nothing and fills no gap need not be read again.
        lacking = used & (tally.elsewhere + tally.after_zero + tally.later_zero > 0)
        is_read = (used | lacking[::-1]).any(axis=(1, 2))
        cells = cells.assign({_PREFIX + key: np.nan for key in compress(sources, ~is_read)})
        typical = _geometric_means(tally)
        return cls(sources, names, typical, conversion, _drift(tally), notes, routine, sums), cells

    def of(self, cells: xr.Dataset, first: int = 0) -> Weighted:
        """For a block of the cells that `choose` gave, from period `first` on."""
        expected = is_expected(values_by(cells, "status", *RULE_FIRST)[:, first:]).copy()
        out = np.zeros((3, *expected.shape))
        out[0] = expected
        for k, names in enumerate(self.names[:, first:]):
            if (names == EQUAL).all():
                continue
            given, pasts = _records(self.sources, cells, k, first)
            for source, name in enumerate(self.sources):
                wanted = expected[k] & (names == name)[:, None]
                np.copyto(out[0, k], given[source], where=wanted)
                missing = np.flatnonzero(wanted & np.isnan(given[source]))
                own = LastKnown._make(field.take(missing) for field in pasts[source])
                other = LastKnown._make(field.take(missing) for field in pasts[-1 - source])
                at = (source, k, first + missing // wanted.shape[1])
                for field, values in zip(out[:, k], self._assumed(own, other, at), strict=True):
                    field.put(missing, values)
        return Weighted(*out)

    def _assumed(self, own: LastKnown, other: LastKnown, at: tuple) -> Weighted:
        """Some missing weights, from their own source's past, or else from the other's.

        `at` gives their source, their rule and their periods. An amount a that is owed with chance
        p, and has a relative error e, has the mean p a and the variance a^2 (p e^2 + p (1 - p)).
        """
        zeros = np.maximum(own.zeros, other.zeros)
        converted = other._replace(amount=other.amount * self.conversion[at], zeros=zeros)
        past = LastKnown(*np.where(np.isnan(own.amount), converted, own))
        unknown = np.isnan(past.amount)
        amount = np.where(unknown, self.typical[at], past.amount)
        # One weight wanders as a random walk does, and their sum moves steadily.
        age = np.maximum(past.age, 1)
        drift = self.drift[:, *at] * np.array([np.sqrt(age), age])
        own_error, shared_error = np.where(unknown, 1.0, np.minimum(drift, 1))
        chance = past.chance
        own_sd = amount * np.sqrt(chance * own_error**2 + chance * (1 - chance))
        return Weighted(chance * amount, own_sd, chance * amount * shared_error)


def _sources(result: xr.Dataset, name: str | None) -> dict[str, xr.Variable]:
    """The variables to try, in order."""
    numeric = {
        str(key): variable
        for key, variable in results.inputs_of(result).variables.items()
        if variable.dtype.kind in "fiu" and {*variable.dims} <= {*CELL} and key != "signal"
    }
    if name is None:
        return {key: numeric[key] for key in AMOUNTS if key in numeric}
    if isinstance(name, str) and name != EQUAL:
        name = column_named(name, numeric) or name
    if not isinstance(name, str) or name not in [*numeric, EQUAL]:
        raise RsiError(
            tr(
                "The panel has no column of numbers called {name!r} to weight by. {hint}",
                name=str(name)[:80],
                hint=suggestion(str(name), [*numeric, EQUAL]),
            )
        )
    return {} if name == EQUAL else {name: numeric[name]}


def _records(
    sources: list[str], cells: xr.Dataset, k: int, first: int
) -> tuple[list[Floats], list[LastKnown]]:
    """For each source: rule `k`'s weights, none below 0, and what was last known of them.

    The arrays are by (period from `first` on, entity).
    """
    given = [
        np.array(values_by(cells, _PREFIX + x, *RULE_FIRST)[k], float, order="C") for x in sources
    ]
    for values in given:
        values[np.isinf(values)] = np.nan
        values[values < 0] = 0
    pasts = [LastKnown._make(field[first:] for field in last_known(values)) for values in given]
    return [values[first:] for values in given], pasts


def _tally(sources: list[str], first: int, cells: xr.Dataset) -> Floats:
    """The fields of `Tally` for one block. Only the periods from `first` on are complete."""
    status = values_by(cells, "status", *RULE_FIRST)
    out = np.zeros((len(Tally._fields), len(sources), *status.shape[:2]))
    start = max(first - 1, 0)  # a change needs the period before
    for k, asked in enumerate(np.ascontiguousarray(is_expected(status[:, start:]))):
        given, pasts = _records(sources, cells, k, start)
        for source, (values, past) in enumerate(zip(given, pasts, strict=True)):
            stated = values_by(cells, _PREFIX + sources[source], *RULE_FIRST)[k, start:]
            missing = asked & np.isnan(values)
            positive = asked & (values != 0) & (past.amount > 0)
            amount = np.fmax(past.amount, 1e-300)  # never NaN or 0, so that masks can multiply it
            unknown = missing & ~positive & (past.zeros == 0)
            other = pasts[-1 - source]
            in_other = other.amount > 0
            fresh = positive & ~missing
            both = fresh[1:] & fresh[:-1]
            mean = (amount[1:] + amount[:-1]) / 2
            change = both * np.diff(amount, axis=0)
            terms = Tally(
                given=asked & ~missing,
                positive=positive,
                logs=positive * np.log(amount),
                negative=asked & (stated < 0),
                carried=missing & positive & (past.zeros == 0),
                after_zero=missing & (past.zeros > 0),
                unknown=unknown,
                elsewhere=unknown & in_other,
                later_zero=missing & (other.zeros > past.zeros),
                common=(asked & in_other & (past.amount > 0)) * amount,
                paired=both * mean,
                change=change,
                change_square=change**2 / mean,
            )
            for total, term in zip(out[:, source, k], terms, strict=True):
                total[len(total) - len(term) :] = term.sum(axis=1)
    return out


def _chosen(sources: list[str], tally: Tally, k: int, has_signals: Bools) -> np.ndarray:
    """By period, what weighs rule `k`: the first source that gives weights in that period.

    A source counts once it has been above 0. A period that has none keeps the one before it.
    """
    begun = np.cumsum(tally.positive[:, k], axis=1) > 0
    current = begun & (tally.given[:, k] > 0)
    names: list[str | None] = []
    name = None
    for t, has_signal in enumerate(has_signals):
        if current[:, t].any():
            name = sources[current[:, t].argmax()]
        elif name not in sources and begun[:, t].any():
            name = sources[begun[:, t].argmax()]
        elif name is None and has_signal:
            name = EQUAL
        names.append(name)
    # Periods before the first signal or weight are in the units of the first that has one.
    first = next(filter(None, names), EQUAL)
    return np.array([name or first for name in names], dtype=object)


def _drift(tally: Tally) -> Floats:
    """The root mean square of a period's relative change in one weight, then in their sum.

    Each is by (source, rule, period), over the periods up to that one.
    """
    seen = tally.paired > 0
    together = (tally.change / np.where(seen, tally.paired, 1)) ** 2
    squares = np.cumsum([tally.change_square, together], axis=-1)
    sizes = np.cumsum([tally.paired, seen], axis=-1)
    return np.sqrt(squares / np.where(sizes > 0, sizes, 1))


def _geometric_means(tally: Tally) -> Floats:
    """By (source, rule, period). A period with no weight takes the one before, or else after."""
    means = np.exp(tally.logs / np.where(tally.positive > 0, tally.positive, np.nan))
    filled = forward_filled(means.T)
    return forward_filled(filled[::-1])[::-1].T


def _source_notes(
    result: xr.Dataset, names: np.ndarray, name: str | None, counted: Collection[str]
) -> tuple[list[str], list[str]]:
    """Which rules have equal weights, and whose weight changes. Then the notes that are routine."""
    models = results.models_of(result)
    equal = [model for model, own in zip(models, names, strict=True) if (own == EQUAL).all()]
    equal = [model for model in equal if model.name not in counted]
    notes = []
    if equal and name != EQUAL:
        note = tr("no amount due or denominator is above 0, so every entity counts equally.")
        if name is not None:
            note = tr("no value of {name!r} is above 0, so every entity counts equally.", name=name)
        notes.append(about([model.title for model in equal], note))
    # Beside taxes that have amounts, nobody expects a delay or a yes or no to have one.
    usual = name is None and len(equal) < len(models) and not any(m.link.caps for m in equal)
    routine = notes.copy() if usual else []
    for model, own in zip(models, names, strict=True):
        for period, (before, after) in zip(result["period"].values[1:], pairwise(own), strict=True):
            if before != after:
                note = tr(
                    "the weight changes from {before!r} to {after!r} in '{period}', so check that "
                    "they share a unit before comparing gaps.",
                    before=before,
                    after=after,
                    period=period,
                )
                notes.append(about([model.title], note))
    return notes, routine


def _count_notes(
    negative: int, carried: int, after_zero: int, converted: int, unknown: int
) -> list[str]:
    """A sentence for each kind of weight that was assumed, given how many there were."""
    notes = [
        trn("{n:,} negative weight counts as 0.", "{n:,} negative weights count as 0.", negative),
        trn(
            "{n:,} missing weight is taken to be the entity's last known one.",
            "{n:,} missing weights are taken to be the entity's last known one.",
            carried,
        ),
        trn(
            "{n:,} missing weight follows a period in which nothing was owed. It allows for the "
            "chance that the entity owes again.",
            "{n:,} missing weights follow a period in which nothing was owed. They allow for the "
            "chance that the entity owes again.",
            after_zero,
        ),
        trn(
            "{n:,} missing weight is estimated from how other entities' amounts due compare with "
            "their denominators.",
            "{n:,} missing weights are estimated from how other entities' amounts due compare "
            "with their denominators.",
            converted,
        ),
        trn(
            "{n:,} missing weight with no earlier one is taken to be a typical entity's.",
            "{n:,} missing weights with no earlier one are taken to be a typical entity's.",
            unknown,
        ),
    ]
    return list(compress(notes, [negative, carried, after_zero, converted, unknown]))
