"""What an amendment or a revision moved."""

import numpy as np
import xarray as xr

from rsi_seq.panel import merge

_LEVELS = {"compliance": ("compliance", ".4g"), "share_below": ("share below the standard", ".1%")}


def movement(before: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    """Changes of scope by cell, and of counts and levels by (period, rule), on `after`'s labels."""
    wanted = ["applies", "n_observed", *_LEVELS]
    old, new = (data[wanted].reset_coords(drop=True) for data in (before, after))
    old = merge.extended(old, **{dim: new.get_index(dim) for dim in ("rule", "period", "entity")})
    scope = new["applies"].astype(np.int8) - old["applies"].astype(np.int8)
    found = {
        "scope": (scope, "+1 where the rule now applies, -1 where it no longer does"),
        "entered": ((scope > 0).sum("entity"), "entities that entered scope"),
        "left": ((scope < 0).sum("entity"), "entities that left scope"),
        "signals": (new["n_observed"] - old["n_observed"].fillna(0), "change in signals observed"),
    }
    for name, (text, _) in _LEVELS.items():
        found[f"{name}_before"] = old[name], f"{text}, before"
        found[f"{name}_after"] = new[name], f"{text}, after"
    return xr.Dataset({name: data.assign_attrs(long_name=t) for name, (data, t) in found.items()})


def changed_periods(
    before: xr.Dataset, after: xr.Dataset, amended: list[str]
) -> dict[str, list[str]]:
    """By rule, the periods whose results differ.

    A rule that is not among the `amended` feels them slightly, and counts only if that is visible.
    """
    old, new = xr.align(_summary(before), _summary(after), join="right", fill_value=0)
    tolerance = xr.where(new["rule"].isin(amended), 1e-9, 1e-3)
    differs = (abs(new - old) > tolerance * abs(old)).any("variable")
    differs &= (old + new).sel(variable="n_due") > 0
    periods = {
        name: differs["period"].values[differs.sel(rule=name)] for name in new["rule"].values
    }
    return {str(name): found.tolist() for name, found in periods.items() if found.size}


def _summary(result: xr.Dataset) -> xr.DataArray:
    """The figures that any change of a rule shows in, by (variable, period, rule)."""
    figures = result[[*_LEVELS, "compliance_lower", "standard", "n_due", "n_observed"]]
    owed = result.get("amount_due", xr.DataArray(0.0)).where(result["applies"]).sum("entity")
    return figures.assign(owed=owed).reset_coords(drop=True).to_dataarray().fillna(0).compute()


def what_moved(before: xr.Dataset, after: xr.Dataset) -> str:
    """A line for each rule and period whose scope or level differs visibly.

    It is saved in the state, so it is always in English.
    """
    table = movement(before, after).drop_dims("entity").compute().to_dataframe(["rule", "period"])
    lines = []
    for (rule, period), row in table.to_dict("index").items():
        parts = [f"{row[way]:,} {way} scope" for way in ("entered", "left") if row[way]]
        if row["signals"]:
            parts.append(f"{row['signals']:+,.0f} signals")
        for name, (text, style) in _LEVELS.items():
            old, new = (format(row[f"{name}_{side}"], style) for side in ("before", "after"))
            if old != new and "nan" not in new:
                parts.append(f"{text} {'is' if 'nan' in old else f'went from {old} to'} {new}")
        if parts:
            lines.append(f"{rule}, {period}: {'; '.join(parts)}.")
    return "\n".join(lines) or "No scope or level moved visibly."
