"""What each correction in a nowcast or a total gains on six real panels, by switching it off."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr

import rsi_seq as rsi
from benchmarks.common import Bench, Row, main
from benchmarks.nowcasts import HIDDEN, SOURCES, read, with_hidden_cells
from benchmarks.totals import ORIGINS, with_silent_entities
from rsi_seq.analysis.checks.baselines import QUANTILES, losses
from rsi_seq.analysis.silent import copula, moments, projection, weights
from rsi_seq.analysis.silent import nowcast as nowcasting
from rsi_seq.analysis.silent.normal_scores import STANDARD_NORMAL
from rsi_seq.analysis.silent.totals import AddedUp, totals_after
from rsi_seq.tracking.forecast import outlooks

AS_IT_IS = "nothing"
Switches = Mapping[str, Any]  # by the name of a correction: a context in which it is off


def _altered(owner: Any, name: str, change: Callable[[Any], Any]) -> Any:
    """A context in which what a function returns goes through `change`."""
    function = getattr(owner, name)
    return patch.object(owner, name, lambda *arguments: change(function(*arguments)))


NOWCAST = {
    "other ratios as stand-ins": _altered(
        copula.Copula, "_stand_in", lambda x: (x[0] * np.nan, np.ones_like(x[1]), x[2] & False)
    ),
    "agreement of the stand-ins": patch.object(copula, "_AGREEMENT", 1e-9),
    "each rule's own distribution": patch.object(copula, "_marginal", lambda *_: STANDARD_NORMAL),
    "shape of the errors": _altered(copula.Copula, "_calibrated", lambda x: x._replace(errors={})),
    "more weight on recent periods": patch.object(nowcasting, "_DISCOUNT", 1.0),
    "shrinkage of correlations": patch.object(copula, "_PRIOR_PAIRS", 1e-9),
    "ignoring weak correlations": patch.object(copula, "_WEAKEST", 0.0),
}
TOTAL = {
    "correction by the reporters": _altered(moments.SharedErrors, "of", lambda x: (0 * x[0], x[1])),
    "shared error in the interval": _altered(
        moments.SharedErrors, "of", lambda x: (x[0], 0 * x[1])
    ),
    "doubt about the level": patch.object(moments, "_level_share", lambda *_: 0.0),
    "wider prior with no record": patch.object(moments, "_PRIOR_SD", [0.2] * 3),
}
WEIGHT = {"drift of assumed weights": _altered(weights, "_drift", np.zeros_like)}
AHEAD = {
    "scale from the total's past": patch.object(projection, "_PRIOR", 1e9),
    "Student's tails": patch.object(projection, "_MOST_DOF", np.inf),
}


def _each(switches: Switches) -> Iterator[str]:
    """Each name, with its correction off until the next is asked for."""
    for name, switch in {AS_IT_IS: nullcontext(), **switches}.items():
        with switch:
            yield name


def _report(bench: Bench, title: str, trials: Mapping[str, pd.DataFrame]) -> None:
    """`trials` has each panel's rows, with the sums of a `loss` and of the `cases` `inside`."""
    columns = {}
    for panel, rows in trials.items():
        sums = rows.groupby("off", sort=False)[["loss", "inside", "cases"]].sum()
        rise = sums["loss"] / sums.loc[AS_IT_IS, "loss"] - 1
        coverage = sums["inside"] / sums["cases"]
        columns[panel] = rise.map("{:+.1%}".format) + coverage.map(", {:.1%}".format)
    bench.table(title, pd.DataFrame(columns).reset_index())


def nowcasts(bench: Bench) -> None:
    trials = {
        name: bench.repeat(partial(_nowcasts, read(bench, name)), source.times)
        for name, source in SOURCES.items()
    }
    for hidden in HIDDEN:
        own = {name: rows[rows["hidden"] == hidden] for name, rows in trials.items()}
        _report(bench, f"Hidden {hidden}: change in pinball loss, and 90% coverage", own)


def _nowcasts(panel: xr.Dataset, seed: int) -> Iterator[Row]:
    for hidden, length in HIDDEN.items():
        known, cells = with_hidden_cells(panel, length, seed)
        result = rsi.track(known)
        for off in _each(NOWCAST):
            guess = rsi.nowcast(result, None, QUANTILES.tolist())["signal"].values
            _, loss, inside = losses(panel["signal"].values[-1][cells], guess[cells])
            yield {
                "off": off,
                "hidden": hidden,
                "loss": loss,
                "inside": inside,
                "cases": cells.sum(),
            }


def totals(trial: Callable[..., Iterator[Row]], bench: Bench) -> None:
    trials = {
        name: bench.repeat(partial(trial, read(bench, name)), max(2 * source.times, 5))
        for name, source in SOURCES.items()
    }
    _report(bench, "Change in absolute error, and 95% coverage", trials)


def _rates(unseen: bool, panel: xr.Dataset, seed: int) -> Iterator[Row]:
    """The rate with a third silent. If they are `unseen`, they never gave a signal before."""
    for known, actual in with_silent_entities(panel, seed):
        if unseen:
            known["signal"].values[:, np.isnan(known["signal"].values[-1])] = np.nan
        weight = known["denominator"].fillna(0).values[-1] * ~np.isnan(actual)
        truth = np.average(np.nan_to_num(actual), 0, weight)
        yield from _scored(rsi.track(known), TOTAL, "rate", truth)


def _gaps(panel: xr.Dataset, seed: int) -> Iterator[Row]:
    """The gap, where the weights of the silent are unknown too."""
    for known, actual in with_silent_entities(panel, seed):
        weight = known["denominator"].values[-1]
        truth = np.nansum(weight * (1 - actual), axis=0)
        result = rsi.track(known.copy(deep=True))
        result["denominator"].values[-1][np.isnan(known["signal"].values[-1])] = np.nan
        yield from _scored(result, WEIGHT, "gap", truth)


def _scored(result: xr.Dataset, switches: Switches, name: str, truth: np.ndarray) -> Iterator[Row]:
    """The variable `name` in the last period, which alone is added up again for each switch."""
    earlier = totals_after(None, result.isel(period=slice(-1)), None, None, [], None)[1]
    for off in _each(switches):
        total = totals_after(earlier, result, None, None, [], None)[0]
        yield _row(off, total.isel(period=-1), name, truth)


def _row(off: str, total: xr.Dataset, name: str, truth: np.ndarray) -> Row:
    error = np.abs(total[name].values - truth)
    inside = (total[f"{name}_lower"] <= truth + 1e-9) & (truth - 1e-9 <= total[f"{name}_upper"])
    cases = np.count_nonzero(~np.isnan(error))
    return {"off": off, "loss": np.nansum(error), "inside": int(inside.sum()), "cases": cases}


def ahead(bench: Bench) -> None:
    trials = {name: pd.DataFrame(_ahead(read(bench, name), ORIGINS[name])) for name in SOURCES}
    _report(bench, "A period ahead: change in the interval score, and 95% coverage", trials)


def _ahead(panel: xr.Dataset, origins: int) -> Iterator[Row]:
    """The interval score of a 95% interval is its width, plus 40 times any miss."""
    actual = rsi.totals(rsi.track(panel))["rate"].values
    earlier: AddedUp | None = None
    for t in range(len(actual) - origins, len(actual)):
        result = rsi.track(panel.isel(period=slice(t)))
        coming = outlooks(result, 1, np.array([0.5]))
        for off in _each(AHEAD):
            total, added = totals_after(earlier, result, None, None, coming, None)
            low, high = (total[f"rate_{end}"].values[-1] for end in ("lower", "upper"))
            score = high - low + 40 * np.abs(actual[t] - np.clip(actual[t], low, high))
            yield _row(off, total.isel(period=-1), "rate", actual[t]) | {"loss": np.nansum(score)}
        earlier = added


if __name__ == "__main__":
    parts = {
        "nowcasts": nowcasts,
        "silent": partial(totals, partial(_rates, False)),
        "unseen": partial(totals, partial(_rates, True)),
        "weights": partial(totals, _gaps),
        "ahead": ahead,
    }
    main("corrections", parts, __doc__, seeds=1)
