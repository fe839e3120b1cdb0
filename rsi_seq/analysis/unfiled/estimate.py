"""The tax on the returns that never came: on each one, and in total with an interval."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaincinv, ndtri

from rsi_seq.analysis.groups import NAME, attributes, last_values
from rsi_seq.analysis.returns import ROW, filing_rules, returns_of
from rsi_seq.analysis.silent.projection import Band
from rsi_seq.analysis.unfiled.own_returns import OwnReturns
from rsi_seq.analysis.unfiled.peer_sizes import PeerSizes
from rsi_seq.core.arrays import Floats
from rsi_seq.panel.contract import spread
from rsi_seq.panel.sampling import sampled
from rsi_seq.rules.obligations import FILING
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import map_entities, summarise_entities
from rsi_seq.tracking.results.variables import INTERVAL

SAMPLE = 10_000  # entities that the estimates are fitted on
UNFILED = "tax on the missing return"  # the variable that `with_unfiled` adds
_PREFIX = "attribute_"  # keeps a user's names apart from those of `returns_of`


class UnfiledSums(NamedTuple):
    """By (period, group)."""

    filed: Floats  # the tax on the returns that came
    late: Floats  # on those of them whose signal is a no, having missed the deadline
    squares: Floats  # of the tax on every return due
    tax: Floats  # on the returns that never came, as is all that follows
    from_own: Floats  # the part of the tax that rests on the entities' other returns
    from_peers: Floats
    variance: Floats  # of the errors that are independent


class Estimator(NamedTuple):
    """Estimates the amounts that are unknown, for any block of entities."""

    own: OwnReturns
    peers: PeerSizes

    @classmethod
    def fit(cls, result: xr.Dataset, rule: str) -> tuple[Self | None, xr.Dataset]:
        """The estimator, and the cells that it reads. None if no amount is above 0."""
        cells = returns_of(result, rule)
        known = {
            _PREFIX + name: variable
            for name, variable in attributes(result).items()
            if name != NAME and variable.dtype.kind in "fiuOUT"
        }
        chosen = sampled(result.get_index("entity"), SAMPLE)
        if not (cells["amount"].isel(entity=chosen) > 0).any():  # a rare tax may escape a sample
            owing = np.flatnonzero((cells["amount"] > 0).any("period").values)
            if not owing.size:
                return None, cells
            chosen = np.union1d(chosen, owing[sampled(result.get_index("entity")[owing], SAMPLE)])
        sample = cells.assign(known).isel(entity=chosen).compute()
        sample = sample.isel(entity=sample["due"].any("period").values)
        amounts = sample["amount"].values
        calendar = np.array([period.index for period in results.periods_of(result)])
        own = OwnReturns.fit(amounts, calendar)
        exposure = own.level @ ~np.isnan(amounts)
        peers = PeerSizes.fit(_latest(sample, list(known)), np.nansum(amounts, axis=0), exposure)
        return cls(own, peers), cells.assign({name: known[name] for name in peers.attributes})

    def estimate(self, cells: xr.Dataset) -> tuple[Floats, Floats, np.ndarray]:
        """The mean and variance of each missing return's tax, NaN elsewhere, and who never filed.

        An amount that the panel gives is taken as it is.
        """
        amounts = cells["amount"].values
        missing = cells["due"].values & ~cells["filed"].values
        mean, variance = self.own.estimate(amounts)
        never = np.isnan(amounts).all(axis=0) & missing.any(axis=0)
        if never.any():
            size = self.peers.estimate(_latest(cells.isel(entity=never), self.peers.attributes))
            mean[:, never] = np.outer(self.own.level, size)
            # The size is in doubt, and so is the period's amount around it.
            noise = np.interp(size, self.own.band_sizes, self.own.band_variances)
            relative = (1 + self.peers.variance) * (1 + noise) - 1
            variance[:, never] = mean[:, never] ** 2 * relative
        given = ~np.isnan(amounts)
        mean = np.where(missing, np.where(given, amounts, mean), np.nan)
        return mean, np.where(missing, np.where(given, 0.0, variance), np.nan), never

    def band(self, sums: UnfiledSums) -> Band:
        """The total tax on the missing returns, with its 95% interval.

        A sum of amounts is skewed. Its lower end is that of a gamma distribution with its mean and
        variance, which allows for nil returns, and its upper end the larger of that and a
        lognormal's, which allows for a large firm.
        """
        level_error = (sums.from_own + sums.from_peers) * self.own.level_sd[:, None]
        variance = sums.variance + level_error**2 + (sums.from_peers * self.peers.shared_sd) ** 2
        # Where only nil filers are missing the mean is 0, and yet one of them may owe.
        centre = np.maximum(sums.tax, np.sqrt(variance) / 3)
        relative = np.maximum(variance / np.where(centre > 0, centre, 1) ** 2, 1e-12)
        tail = (1 - INTERVAL) / 2
        lower, upper = (relative * gammaincinv(1 / relative, p) for p in (tail, 1 - tail))
        log_variance = np.log1p(relative)
        upper = np.maximum(upper, np.exp(-ndtri(tail) * np.sqrt(log_variance) - log_variance / 2))
        ends = (np.where(variance > 0, end, sums.tax) for end in (sums.tax * lower, centre * upper))
        return Band(sums.tax, *ends)


def unfiled_amounts(result: xr.Dataset, rule: str) -> xr.DataArray:
    """By (period, entity): the expected tax on each return that never came, and NaN elsewhere.

    It comes from the entity's other returns, or from its peers' if it has none. It is NaN
    throughout if the rule has no amounts, and lazy if the result is.
    """
    estimator, cells = Estimator.fit(result, rule)
    if estimator is None:
        amounts = (cells["amount"] * np.nan).data
    else:
        amounts = map_entities(partial(_means, estimator), cells, {"period": cells.sizes["period"]})
    return xr.DataArray(amounts, {dim: result[dim].variable for dim in ROW}, ROW, "unfiled")


def with_unfiled(result: xr.Dataset) -> xr.Dataset:
    """With the last period's `unfiled_amounts` by (rule, entity), if there is an obligation.

    They rest on all entities, so this comes before any are picked out.
    """
    rules = filing_rules(result, *FILING)
    if not rules:
        return result
    book = results.rulebook_of(result)
    by_obligation: dict[str, xr.Variable] = {}
    rows = dict.fromkeys(result["rule"].values, xr.Variable((), np.nan))
    for rule in rules:
        if not result["n_due"].sel(rule=rule)[-1]:
            continue
        obligation, _ = book.obligation_of(rule) or (rule, "")
        if obligation not in by_obligation:
            by_obligation[obligation] = unfiled_amounts(result, rule).variable[-1]
        rows[rule] = by_obligation[obligation]
    stacked = [spread(row, result, ("entity",)) for row in rows.values()]
    return result.assign({UNFILED: xr.Variable.concat(stacked, "rule")})


def unfiled_totals(
    result: xr.Dataset, rule: str, group: xr.Variable, groups: int
) -> tuple[UnfiledSums, Band] | None:
    """The sums in each group, and the interval of their `tax`. None if the rule has no amounts."""
    estimator, cells = Estimator.fit(result, rule)
    if estimator is None:
        return None
    signal, due = (result[name].sel(rule=rule).variable for name in ("signal", "applies"))
    own = {name: cells.variables[name] & due for name in ("due", "filed")}
    cells = cells.assign(own).assign(group=group, failed=(signal == 0).transpose(*ROW))
    blocks = summarise_entities(partial(_sums, estimator, groups), cells)
    sums = UnfiledSums(*np.sum(blocks, axis=0))
    return sums, estimator.band(sums)


def _means(estimator: Estimator, cells: xr.Dataset) -> Floats:
    return estimator.estimate(cells)[0]


def _sums(estimator: Estimator, groups: int, cells: xr.Dataset) -> Floats:
    """The fields of `UnfiledSums` for one block."""
    mean, variance, never = estimator.estimate(cells)
    filed = np.where(cells["filed"].values, cells["amount"].values, np.nan)
    terms = UnfiledSums(
        filed=filed,
        late=filed * cells["failed"].values,
        squares=np.fmax(filed, mean) ** 2,
        tax=mean,
        from_own=mean * (np.isnan(cells["amount"].values) & ~never),
        from_peers=mean * never,
        variance=variance,
    )
    periods = len(mean)
    group = cells.variables["group"].set_dims(dict(zip(ROW, mean.shape, strict=True))).values
    places = (group + groups * np.arange(periods)[:, None]).ravel()
    sums = [np.bincount(places, np.nan_to_num(term).ravel(), periods * groups) for term in terms]
    return np.reshape(sums, (len(terms), periods, groups))


def _latest(cells: xr.Dataset, names: list[str]) -> pd.DataFrame:
    """Each entity's last known value of these attributes."""
    columns = {name: last_values(cells.variables[name]) for name in names}
    return pd.DataFrame(columns, index=range(cells.sizes["entity"]))
