"""Amounts over several rules: which may be added, and how they are written."""

import numpy as np
import xarray as xr

from rsi_seq.analysis.returns import returns_of
from rsi_seq.language import number, tr
from rsi_seq.tracking import results

# A return that never came is also not on time, and tax that is unpaid is also not paid on time.
_COVERED_BY = {"on_time": "filed", "paid_on_time": "paid"}


def overlapping_rules(result: xr.Dataset, latest: bool = False) -> list[str]:
    """The rules whose money is in part that of another rule: in any period, or in the `latest`."""
    book = results.rulebook_of(result)
    names = result["rule"].values.tolist()
    if latest:
        names = result["rule"].values[results.table(result, "n_due")[-1] > 0].tolist()
    found = {name: book.obligation_of(name) for name in names}
    return [
        name
        for name, owner in found.items()
        if owner and owner[1] in _COVERED_BY and f"{owner[0]}_{_COVERED_BY[owner[1]]}" in names
    ]


def counted_rules(result: xr.Dataset) -> list[str]:
    """The rules whose gaps are amounts, and may be added without counting any money twice."""
    book = results.rulebook_of(result)
    overlapping = overlapping_rules(result)
    spans = [result.isel(period=slice(-1, None)), result]  # the latest period mostly settles it
    return [
        name
        for name in result["rule"].values.tolist()
        if name not in overlapping and book.rule(name).transform.is_share
        if any(np.any((returns_of(span, name)["amount"] > 0).data) for span in spans)
    ]


def written(amount: float, currency: str | None) -> str:
    """An amount in a sentence, with the rulebook's currency if it has one."""
    decimals = 0 if abs(amount) >= 100 or amount == 0 else 1 if abs(amount) >= 10 else 2
    figure = number(amount, f",.{decimals}f")
    return tr("{amount} {currency}", amount=figure, currency=currency) if currency else figure
