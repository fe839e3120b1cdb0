"""The findings of `effect` as a Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from rsi_seq.analysis.effect.conclusions import placebo_failed
from rsi_seq.analysis.effect.estimands import AMOUNT, FIRST_LAG
from rsi_seq.analysis.effect.study import Finding

_NAMES = {
    "effect": "mean change in the treated entities' signal that the action made",
    "amount": "sum, over the treated and the periods counted, of that change times what was due",
    "silence": "change that the action made in the share of the treated that is silent",
    "other": "the effect under the other assumption about how the treated were chosen",
    "by_lag": "the effect by periods since the start; before it, a placebo",
    "observed": "mean signal of the treated",
    "expected": "mean signal that the treated would have had without the action",
    "n_treated": "treated entities behind the effect",
    "n_left_out": "treated entities that report, but have no record or no control",
    "n_controls": "entities with which they are compared",
    "treated_clusters": "clusters that have treated entities",
    "control_clusters": "clusters that have controls",
    "extrapolated": "share of the treated whose record few or none of the controls have",
    "placebo_failed": "whether an effect shows before the start; never judged by record",
    "method": "record, differences or synthetic",
}


def labelled(
    findings: list[Finding], coords: dict[str, list[str]], lags: np.ndarray, chosen: str
) -> xr.Dataset:
    """`findings` has one for each combination of the `coords`, the last of which runs fastest."""
    rows = [_values(finding, lags, chosen) for finding in findings]
    shape = [len(labels) for labels in coords.values()]
    variables = {}
    for name in rows[0]:
        values = np.array([row[name] for row in rows], object if name == "method" else None)
        dims = [*coords, "lag"] if values.ndim > 1 else [*coords]
        estimate, _, end = name.rpartition("_")
        text = _NAMES.get(name) or f"{end} end of the 95% interval of {estimate}"
        variables[name] = dims, values.reshape(*shape, *values.shape[1:]), {"long_name": text}
    labels = {dim: np.array(names, object) for dim, names in coords.items()}
    return xr.Dataset(variables, labels | {"lag": lags})


def with_interval(name: str, estimate: np.ndarray) -> dict[str, Any]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), estimate, strict=True))


def _values(finding: Finding, lags: np.ndarray, chosen: str) -> dict[str, Any]:
    signal = finding.signal
    by_lag = signal.interval(slice(FIRST_LAG, None))
    return {
        **with_interval("effect", signal.interval()),
        **with_interval("amount", signal.interval(AMOUNT)),
        **with_interval("silence", finding.silence.interval()),
        **with_interval("other", finding.other.interval()),
        **with_interval("by_lag", by_lag),
        "observed": signal.observed[FIRST_LAG:],
        "expected": signal.observed[FIRST_LAG:] - by_lag[0],
        "n_treated": signal.treated,
        "n_left_out": finding.no_record + finding.no_control,
        "n_controls": signal.controls,
        "treated_clusters": signal.clusters[0],
        "control_clusters": signal.clusters[1],
        "extrapolated": signal.extrapolated,
        # Those chosen by their record are unusual in the periods for which they were chosen.
        "placebo_failed": chosen != "record" and placebo_failed(lags, by_lag),
        "method": signal.method,
    }
