"""Several countries, each tracked under its own law, with a common prior on each rule's level."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.core import pooling
from rsi_seq.errors import RsiError, RsiWarning, listing, warn
from rsi_seq.rules.rulebook import Rulebook, RulesLike, as_rulebook
from rsi_seq.tracking import results
from rsi_seq.tracking.model import RuleModel, given
from rsi_seq.tracking.track import track


class _Level(NamedTuple):
    """What one country's own data say of a rule's mu."""

    country: str
    model: RuleModel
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
        for model in results.models_of(result):
            if (history := results.history_of(result, model)).n_observed.any():
                mean, var = model.first_level(history)
                level = _Level(country, model, mean, var + given(model.rule.tau2, 0.0))
                levels.setdefault(model.name, []).append(level)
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
    for own in results.models_of(alone):
        if others := [level for level in levels.get(own.name, []) if level.country != country]:
            rules[own.name] = book.rule(own.name).model_copy(update=_borrowed(country, own, others))
    return book.model_copy(update={"rules": rules})


def _borrowed(country: str, own: RuleModel, others: list[_Level]) -> dict[str, float]:
    for other in others:
        if other.model.link != own.link:
            raise RsiError(
                f"Rule {own.name!r} has another link or offset in {country} than in "
                f"{other.country}. Make them agree, or give the rules different names."
            )
    means, variances = np.transpose([(other.mean, other.var) for other in others])
    scale = float(np.median([other.model.parameters.data_variance for other in others]))
    mu, doubt = pooling.predict_another(means, variances, scale)
    keys = {"mu": mu, "tau2": doubt + given(own.rule.tau2, 0.0)}
    if own.rule.standard is None and own.has_standard:
        # The standard defaults to the value at mu, and must not move with it.
        keys["standard"] = float(own.link.inverse(own.parameters.mu))
    return keys
