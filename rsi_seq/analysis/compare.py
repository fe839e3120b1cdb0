"""Two results side by side: before and after an amendment or a revision."""

import xarray as xr

from rsi_seq.analysis.scores import score
from rsi_seq.tracking import merge
from rsi_seq.tracking import result as results
from rsi_seq.tracking.movement import movement


def compare(before: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    """Who entered and left scope, and how levels and scores moved.

    Returns:
        By period and rule: `entered`, `left` and `signals` (counts), and `compliance` and
        `share_below`, each `_before` and `_after`. By cell: `scope`, +1 for an entry and -1 for an
        exit. By entity and rule, in the last period of `before`: `risk_before` and `risk_after`.
    """
    for result in (before, after):
        results.check_result(result)
    period = str(before["period"].values[-1])
    labels = {dim: merge.union(after, before, dim) for dim in ("entity", "rule")}
    found = movement(before, merge.extended(after, **labels))
    for side, result in ("before", before), ("after", after):
        risk = merge.extended(score(result, period)[["risk"]].drop_vars("period"), **labels)["risk"]
        found[f"risk_{side}"] = risk.assign_attrs(long_name=f"risk in {period}, {side}")
    return found
