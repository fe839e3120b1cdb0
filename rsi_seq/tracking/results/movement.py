"""What an amendment or a revision moved."""

import numpy as np
import xarray as xr

from rsi_seq.panel import merge

_LEVELS = {"compliance": ("compliance", ".4g"), "share_below": ("share below the standard", ".1%")}


def movement(before: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    """Over the labels of `after`."""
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


def what_moved(before: xr.Dataset, after: xr.Dataset) -> str:
    """A line for each rule and period whose scope or level differs visibly."""
    table = movement(before, after).drop_dims("entity").compute().to_dataframe(["rule", "period"])
    lines = []
    for (rule, period), row in table.to_dict("index").items():
        parts = [f"{row[way]:,} {way} scope" for way in ("entered", "left") if row[way]]
        parts += [f"{row['signals']:+,.0f} signals"] * bool(row["signals"])
        for name, (text, style) in _LEVELS.items():
            old, new = (format(row[f"{name}_{side}"], style) for side in ("before", "after"))
            if old != new and "nan" not in new:
                parts.append(f"{text} {'is' if 'nan' in old else f'went from {old} to'} {new}")
        if parts:
            lines.append(f"{rule}, {period}: {'; '.join(parts)}.")
    return "\n".join(lines) or "No scope or level moved visibly."
