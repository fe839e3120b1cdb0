"""The latest periods, whose late returns and payments have not all come."""

from collections.abc import Collection

import xarray as xr

from rsi_seq.analysis.titles import titles_of
from rsi_seq.errors import listing
from rsi_seq.language import period_label, tr
from rsi_seq.panel.records.filling import still_filling
from rsi_seq.tracking.results.notes import about


def filling_periods(result: xr.Dataset) -> dict[str, list[str]]:
    """For each rule. The list is empty for a rule whose figures are final."""
    return {rule: still_filling(result, rule) for rule in result["rule"].values.tolist()}


def filling_notes(result: xr.Dataset, among: Collection[str] | None = None) -> list[str]:
    """A note for the rules that share their periods, if any of those is `among` the ones named."""
    rules: dict[tuple[str, ...], list[str]] = {}
    titles = titles_of(result)
    for rule, periods in filling_periods(result).items():
        if periods and (among is None or {*periods} & {*among}):
            rules.setdefault(tuple(periods), []).append(titles[rule])
    return [
        about(
            names,
            tr(
                "late returns or payments are still to come for {periods}, so a fall there may not "
                "be a decline. Compare earlier periods, or give the obligation a `within`.",
                periods=listing(map(period_label, periods)),
            ),
        )
        for periods, names in rules.items()
    ]
