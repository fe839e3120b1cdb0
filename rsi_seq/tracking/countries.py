"""Several countries, each tracked under its own law, with a common prior on each rule's level."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.core import pooling
from rsi_seq.errors import RsiError, RsiWarning, listing, warn
from rsi_seq.language import localised, tr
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


@localised
def track_countries(
    panels: Mapping[str, xr.Dataset],
    rules: Mapping[str, RulesLike] | RulesLike = None,
    rho: float | None = None,
    estimate: bool = True,
    *,
    language: str | None = None,
) -> dict[str, xr.Dataset]:
    """Track each country, with each rule's mu and tau2 predicted from the other countries.

    Args:
        panels: Each country's panel, by its name.
        rules: One rulebook for all, or one for each country. Rules are matched by name.
        rho: As for `track`.
        estimate: As for `track`.
        language: The language of messages, such as "fr".

    Returns:
        Each country's result, like that of `track`. Its rulebook holds the pooled priors, so its
        eta is the country's culture against the region's.

    Raises:
        RsiError: There are fewer than two countries, one lacks a rulebook, a rule has different
            links in two of them, or `track` would refuse one.

    Example:
        >>> import rsi_seq as rsi
        >>> north, south = (rsi.simulate("togo", entities=50, seed=seed)[0] for seed in (1, 2))
        >>> list(rsi.track_countries({"North": north, "South": south}, estimate=False))
        ['North', 'South']
    """
    if len(panels) < 2:
        raise RsiError(tr("Pooling needs two countries or more. For one, use track."))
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
    """Each country's rulebook, from one for all or one for each."""
    if not isinstance(rules, Mapping) or "rules" in rules:
        return dict.fromkeys(panels, as_rulebook(rules))  # type: ignore[arg-type]
    if unmatched := sorted(panels.keys() ^ rules.keys()):
        raise RsiError(
            tr(
                "{names} must have both a panel and a rulebook. Add the other.",
                names=listing(unmatched),
            )
        )
    return {name: as_rulebook(rules[name], tr("{name}'s rulebook", name=name)) for name in panels}


def _named(
    country: str, panel: xr.Dataset, book: Rulebook, rho: float | None, estimate: bool
) -> xr.Dataset:
    """`track`, saying which country an error or a warning is about."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = track(panel, book, rho, estimate)
        except RsiError as error:
            raise RsiError(tr("{country}: {message}", country=country, message=error)) from None
    for warning in caught:
        warn(tr("{country}: {message}", country=country, message=warning.message))
    return result


def _pooled(
    country: str, book: Rulebook, alone: xr.Dataset, levels: dict[str, list[_Level]]
) -> Rulebook:
    """A country's rulebook, with the priors that the other countries give."""
    rules = dict(book.rules)
    for own in results.models_of(alone):
        if others := [level for level in levels.get(own.name, []) if level.country != country]:
            rules[own.name] = book.rule(own.name).model_copy(update=_borrowed(country, own, others))
    return book.model_copy(update={"rules": rules})


def _borrowed(country: str, own: RuleModel, others: list[_Level]) -> dict[str, float]:
    """The keys that state one rule's prior, as predicted from the other countries' levels."""
    for other in others:
        if other.model.rule.transform != own.rule.transform:
            raise RsiError(
                tr(
                    "Rule {name!r} has another link or offset in {country} than in {other}. Make "
                    "them agree, or give the rules different names.",
                    name=own.name,
                    country=country,
                    other=other.country,
                )
            )
    means, variances = np.transpose([(other.mean, other.var) for other in others])
    scale = float(np.median([other.model.parameters.data_variance for other in others]))
    mu, var = pooling.predict_another(means, variances, scale)
    keys = {"mu": mu, "tau2": var + given(own.rule.tau2, 0.0)}
    if own.rule.standard is None and own.has_standard:
        # The standard defaults to the value at mu, and must not move with it.
        keys["standard"] = float(own.link.inverse(own.default_standard(own.rule)))
    return keys
