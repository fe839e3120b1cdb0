"""Several countries, each tracked under its own law, with a common prior on each rule's level."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.core import beta, pooling
from rsi_seq.errors import RsiError, RsiWarning, listing, warn
from rsi_seq.rules.rulebook import Rulebook, RulesLike, as_rulebook
from rsi_seq.tracking import results
from rsi_seq.tracking.model import Tracked, given
from rsi_seq.tracking.track import track


class _Level(NamedTuple):
    """What one country's own data say of a rule's mu."""

    country: str
    tracked: Tracked
    mean: float
    var: float


def track_countries(
    panels: Mapping[str, xr.Dataset],
    rules: Mapping[str, RulesLike] | RulesLike = None,
    rho: float | None = None,
    estimate: bool = True,
) -> dict[str, xr.Dataset]:
    """Track each country, with each rule's mu and tau2 predicted from the other countries.

    `rules` is one rulebook for all, or one for each country. Rules are matched by name. Each result
    is an ordinary one, whose rulebook holds the pooled priors, and whose eta is therefore the
    country's culture against the region's.
    """
    if len(panels) < 2:
        raise RsiError("Pooling needs two countries or more. For one, use track.")
    books = _books(panels, rules)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RsiWarning)  # the second run repeats them
        alone = {
            name: _named(name, panel, books[name], 0.0, estimate) for name, panel in panels.items()
        }
    levels: dict[str, list[_Level]] = {}
    for country, result in alone.items():
        for k, tracked in enumerate(results.rules_of(result)):
            if results.table(result, "n_observed")[:, k].any():
                level = _Level(country, tracked, *_first_level(result, k, tracked))
                levels.setdefault(tracked.name, []).append(level)
    return {
        name: _named(name, panel, _pooled(name, books[name], alone[name], levels), rho, estimate)
        for name, panel in panels.items()
    }


def _books(panels: Mapping[str, xr.Dataset], rules: object) -> dict[str, Rulebook]:
    if not isinstance(rules, Mapping) or "rules" in rules:
        return dict.fromkeys(panels, as_rulebook(rules))  # type: ignore[arg-type]
    if unmatched := sorted(panels.keys() ^ rules.keys()):
        raise RsiError(
            f"{listing(unmatched)} must have both a panel and a rulebook. Add the other."
        )
    return {name: as_rulebook(rules[name], f"{name}'s rulebook") for name in panels}


def _named(
    country: str, panel: xr.Dataset, book: Rulebook, rho: float | None, estimate: bool
) -> xr.Dataset:
    """`track`, saying which country an error or a warning is about."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = track(panel, book, rho, estimate)
        except RsiError as error:
            raise RsiError(f"{country}: {error}") from None
    for warning in caught:
        warn(f"{country}: {warning.message}")
    return result


def _pooled(
    country: str, book: Rulebook, alone: xr.Dataset, levels: dict[str, list[_Level]]
) -> Rulebook:
    rules = dict(book.rules)
    for own in results.rules_of(alone):
        if others := [level for level in levels.get(own.name, []) if level.country != country]:
            rules[own.name] = book.rule(own.name).model_copy(update=_borrowed(country, own, others))
    return book.model_copy(update={"rules": rules})


def _borrowed(country: str, own: Tracked, others: list[_Level]) -> dict[str, float]:
    for other in others:
        if other.tracked.rule.transform != own.rule.transform:
            raise RsiError(
                f"Rule {own.name!r} has another link or offset in {country} than in "
                f"{other.country}. Make them agree, or give the rules different names."
            )
    means, variances = np.transpose([(other.mean, other.var) for other in others])
    scale = float(np.median([other.tracked.values.data_variance for other in others]))
    mu, doubt = pooling.predict_another(means, variances, scale)
    keys = {"mu": mu, "tau2": doubt + given(own.rule.tau2, 0.0)}
    if own.rule.standard is None and not own.binary:
        # The standard defaults to the value at mu, and must not move with it.
        keys["standard"] = float(own.rule.transform.inverse(own.values.mu))
    return keys


def _first_level(result: xr.Dataset, k: int, tracked: Tracked) -> tuple[float, float]:
    """A mean and a variance, free of any prior on mu."""
    z, plain, n, R = (
        results.table(result, x)[:, k] for x in ("z", "y_mean", "n_observed", "z_var")
    )
    seen, spread = n > 0, given(tracked.rule.tau2, 0.0)
    if tracked.binary:
        half = np.array(0.5)
        ones, zeros = beta.Counts(half, half).observe(plain[seen][0], n[seen][0])
        return float(np.log(ones / zeros)), float(1 / ones + 1 / zeros + spread)
    terms = tracked.terms(results.periods_of(result), None)
    levels = (z - terms["season"] - np.cumsum(terms["shift"]))[seen]
    walked = np.cumsum(terms["growth"])[seen]
    mean, var = pooling.starting_level(levels, walked, (terms["omega2"] + R)[seen])
    return mean, var + spread
