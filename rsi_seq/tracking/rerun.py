"""Filter corrected inputs from the first period, with a result's own parameters."""

from collections.abc import Collection
from typing import Any

import xarray as xr

from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.tracking import notes
from rsi_seq.tracking import result as results
from rsi_seq.tracking.estimate import choose_parameters
from rsi_seq.tracking.model import Tracked
from rsi_seq.tracking.survey import Survey, survey
from rsi_seq.tracking.track import filtered, track


def rerun(
    result: xr.Dataset,
    panel: xr.Dataset,
    book: Rulebook,
    *,
    refit: bool = False,
    renew: Collection[str] = (),
) -> xr.Dataset:
    """`refit` estimates everything again; `renew` names rules whose parameters no longer hold."""
    rho = float(result["rho"])
    if refit:
        return track(panel, book, rho if result.attrs["rho_source"] == "given" else None)
    data = survey(panel, book)
    rules = parameters(result, panel, data, book, renew)
    attrs = carried_attrs(result) | {"rulebook": book.to_json()}
    return filtered(panel, data, list(rules.values()), rho, attrs)[0]


def parameters(
    result: xr.Dataset, panel: xr.Dataset, data: Survey, book: Rulebook, renew: Collection[str]
) -> dict[str, Tracked]:
    """The result's parameters, with new ones where a rule is new or has its first signals."""
    rules = {tracked.name: tracked for tracked in results.rules_of(result, book)}
    seen = dict(zip(rules, results.table(result, "n_observed").sum(axis=0), strict=True))
    wanting = [
        name
        for name, observed in zip(data.names, data.n_observed.sum(axis=0), strict=True)
        if name in renew or name not in rules or (observed and not seen[name])
    ]
    if wanting:
        part = data if wanting == data.names else survey(panel.sel(rule=wanting), book, quiet=True)
        fresh, _ = choose_parameters(part, book, result.attrs["parameters"] == "estimated")
        notes.warn_of_notes(fresh)
        rules |= {tracked.name: tracked for tracked in fresh}
    return rules


def carried_attrs(result: xr.Dataset) -> dict[str, Any]:
    return {key: value for key, value in result.attrs.items() if key != "moved"}
