"""What `threshold` found, as the sentences and table cells of the terminal and the report."""

from typing import Any

import numpy as np
import xarray as xr

from rsi_seq.analysis.threshold import verdicts
from rsi_seq.language import number, tr, translatable, trn
from rsi_seq.report.numerals import ABSENT, amount, decimal, money, span

_VERDICTS = {
    verdicts.BELOW: translatable(
        "Entities act as liable from about {value} ({interval}), which is below the legal "
        "threshold of {legal}."
    ),
    verdicts.ABOVE: translatable(
        "Entities act as liable from about {value} ({interval}), which is above the legal "
        "threshold of {legal}."
    ),
    verdicts.AS_THE_LAW: translatable(
        "The threshold in practice is about {value} ({interval}), which cannot be told from the "
        "legal one of {legal}."
    ),
}
# Where those below the threshold are the liable.
_VERDICTS_UP_TO = _VERDICTS | {
    verdicts.BELOW: translatable(
        "Entities act as liable up to about {value} ({interval}), which is below the legal "
        "threshold of {legal}."
    ),
    verdicts.ABOVE: translatable(
        "Entities act as liable up to about {value} ({interval}), which is above the legal "
        "threshold of {legal}."
    ),
}
LEADS = translatable(
    "These are leads, not findings. An entity may be exempt or late, its value may be wrong, and "
    "some stay near a threshold by chance."
)


def value(figure: float) -> str:
    """In the variable's units, whatever they are, to three figures at least."""
    if not np.isfinite(figure):
        return ABSENT
    if figure >= 1e6:
        return amount(figure)
    rounded = float(f"{figure:.3g}")
    decimals = max(2 - int(np.floor(np.log10(rounded))), 0) if rounded % 1 else 0
    return decimal(figure, decimals)


def exact(figure: float) -> str:
    """A legal threshold, which is never rounded."""
    is_short = not np.isfinite(figure) or float(f"{figure:.3g}") == figure
    return value(figure) if is_short else number(figure, ",.15g")


def by_period(found: xr.Dataset) -> dict[str, Any]:
    """The figures of each period in which a threshold is in force, as attributes."""
    names = [name for name, variable in found.data_vars.items() if variable.dims == ("period",)]
    table = found[names].to_dataframe().query(f"verdict != {verdicts.NOT_IN_FORCE!r}")
    return {row.Index: row for row in table.itertuples()}


def interval(row: Any, name: str) -> str:
    written = decimal if name == "bunching" else value
    ends = (getattr(row, f"{name}_{end}") for end in ("lower", "upper"))
    return "" if np.isnan(getattr(row, name)) else span(*map(written, ends))


def bunching(row: Any) -> str:
    """No number where the interval holds 0, since it would be read as one of entities found."""
    return tr("none shown") if row.bunching_lower == 0 else decimal(row.bunching)


def summary(found: xr.Dataset) -> list[str]:
    """The findings in the period whose leads are listed."""
    row = by_period(found)[found.attrs["leads_period"]]
    sentences = _VERDICTS if ">" in found.attrs["liable"] else _VERDICTS_UP_TO
    legal = exact(row.legal)
    lines = []
    if row.verdict in sentences:
        fields = {"value": value(row.in_practice), "interval": interval(row, "in_practice")}
        lines.append(tr(sentences[row.verdict], legal=legal, **fields))
    if row.bunching_lower > 0:
        lines.append(
            tr(
                "Between {start} and {legal} there are about {count} more entities than expected "
                "({interval}).",
                start=value(row.bunching_from),
                legal=legal,
                count=decimal(row.bunching),
                interval=interval(row, "bunching"),
            )
        )
    elif row.bunching_lower == 0:
        lines.append(tr("The data show no bunching below {legal}.", legal=legal))
    if row.not_acting > 0:
        lines.append(
            trn(
                "{n:,} entity is liable by law and does not act so.",
                "{n:,} entities are liable by law and do not act so.",
                int(row.not_acting),
            )
        )
    if row.at_stake > 0:
        at_stake = money(row.at_stake, found.attrs["currency"])
        lines.append(tr("The amount at stake is {amount}.", amount=at_stake))
    if row.staying_below > 0:
        lines.append(
            trn(
                "{n:,} entity has stayed within 10% below the threshold for {periods} periods or "
                "more.",
                "{n:,} entities have stayed within 10% below the threshold for {periods} periods "
                "or more.",
                int(row.staying_below),
                periods=found.attrs["periods_to_stay"],
            )
        )
    return lines


def definition(found: xr.Dataset) -> str:
    """What was compared, and what acting as liable was taken to mean."""
    fields = {name: found.attrs[name] for name in ("variable", "acts")}
    if not fields["acts"]:
        return tr("To see the threshold in practice, say who acts as liable with acts (--acts).")
    if fields["acts"] == "present == 1":
        return tr("The threshold is on {variable}. To act as liable is to file a return.", **fields)
    return tr("The threshold is on {variable}. To act as liable means: {acts}.", **fields)
