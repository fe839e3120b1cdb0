"""What an amendment or a revision moved, in a few sentences."""

import numpy as np
import xarray as xr

from rsi_seq.tracking import merge


def what_moved(before: xr.Dataset, after: xr.Dataset) -> str:
    """A line for each rule and period of `after` whose scope or level differs visibly."""
    wanted = ["applies", "compliance", "share_below", "n_observed"]
    labels = {dim: after.get_index(dim) for dim in ("rule", "period", "entity")}
    old, new = merge.extended(before[wanted], **labels), after[wanted]
    counts = xr.Dataset(
        {
            "entered": (new["applies"] & ~old["applies"]).sum("entity"),
            "left": (old["applies"] & ~new["applies"]).sum("entity"),
            "signals": new["n_observed"] - old["n_observed"].fillna(0),
        }
        | {
            f"{name}_{side}": data[name]
            for name in wanted[1:3]
            for side, data in enumerate((old, new))
        }
    )
    lines = []
    for row in counts.compute().to_dataframe(["rule", "period"]).itertuples():
        parts = [
            f"{count:,.0f} {what}"
            for count, what in ((row.entered, "entered scope"), (row.left, "left scope"))
            if count
        ]
        parts += [f"{row.signals:+,.0f} signals"] * bool(row.signals)
        parts += _change("compliance", row.compliance_0, row.compliance_1, ".4g")
        parts += _change("share below the standard", row.share_below_0, row.share_below_1, ".1%")
        if parts:
            lines.append(f"{row.Index[0]}, {row.Index[1]}: {'; '.join(parts)}.")
    return "\n".join(lines) or "No scope or level moved visibly."


def _change(what: str, old: float, new: float, style: str) -> list[str]:
    if np.isnan(new) or format(old, style) == format(new, style):
        return []
    return [f"{what} {'is' if np.isnan(old) else f'went from {old:{style}} to'} {new:{style}}"]
