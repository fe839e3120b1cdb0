"""Effects: published experiments, placebo campaigns on real panels, other libraries, and speed."""

import json
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import rsi_seq as rsi
from benchmarks.common import Bench, Row, Target, main
from rsi_seq.panel.contract import CELL
from rsi_seq.tracking.results import rulebook_of

PANELS = (
    *("nhs_ae", "isora_tax", "ca_school_vaccination", "india_gst", "ct_property_tax", "nz_oia"),
    *("credit_cards", "minimum_wage", "prop99"),
)
EXPERIMENTS = {"letters_targeted": "record", "minimum_wage": "group", "prop99": "group"}
WORST = ("the worst last signals", "the worst levels")
WAYS = ("lot", *WORST, "half of the worst fifth")
CAMPAIGNS = 40  # the most (rule, start) in a panel
FEWEST = 30  # entities with signals on both sides of a start
ADDED = 0.3  # the known effect, in sds of the signal


@cache
def tracked(folder: Path) -> xr.Dataset:
    rules = rsi.read_rulebook(folder / "rules.toml") if (folder / "rules.toml").exists() else None
    panel = rsi.read_panel(folder / "panel.csv", rules)
    if folder.name == "isora_tax":  # its zeros have no counts behind
        panel["signal"] = panel["signal"].where(panel["signal"] > 0)
    return rsi.track(panel, rules).transpose(*CELL, ...)


def signals(one: xr.Dataset) -> np.ndarray:
    """One rule's signals by (period, entity), with ratios held within 0 and 1."""
    values = one["signal"].values[..., 0]
    return values.clip(0, 1) if one["n_capped"].any() else values


def actions_of(result: xr.Dataset, start: np.ndarray) -> pd.DataFrame:
    """`start` is each entity's first period, as a position, or 0 if it has none."""
    return pd.DataFrame(
        {"entity": result["entity"].values, "period": result["period"].values[start]}
    )[start > 0]


def experiments(bench: Bench) -> None:
    rows = []
    found = {}
    for name, chosen in EXPERIMENTS.items():
        folder = bench.data / name
        answer = json.loads((folder / "answer.json").read_text())
        one = rsi.effect(tracked(folder), folder / "actions.csv", chosen).isel(rule=0)
        found[name] = one, answer
        row = {"data": name, "chosen": chosen, "published": answer["effect"]}
        row |= {key: float(one[key]) for key in ("effect", "effect_lower", "effect_upper", "other")}
        rows.append(row | _rivals(tracked(folder), pd.read_csv(folder / "actions.csv", dtype=str)))
    bench.table("Published effects", pd.DataFrame(rows))
    wage, answer = found["minimum_wage"]
    gaps = [abs(wage["by_lag"].sel(lag=int(k)) - v) for k, v in answer["by_lag"].items()]
    bench.targets(
        [
            Target("letters_targeted", float(found["letters_targeted"][0]["effect"]), 0.072, 0.088),
            Target("minimum_wage, largest gap by lag", float(max(gaps)), high=0.005),
            Target("prop99", float(found["prop99"][0]["effect"]), -18.6, -12.6),
        ]
    )


def _rivals(result: xr.Dataset, actions: pd.DataFrame) -> Row:
    """Differences and synthetic differences by diff-diff, and a regression by pyfixest."""
    import diff_diff
    import pyfixest

    long = result["signal"].isel(rule=0).to_series().dropna().reset_index()
    long["period"] = long["period"].astype(int)
    starts = actions.set_index("entity")["period"].astype(int)
    long["start"] = long["entity"].map(starts).fillna(0).astype(int)
    long["entity"] = pd.factorize(long["entity"])[0]
    names = {"outcome": "signal", "unit": "entity", "time": "period"}
    with warnings.catch_warnings(action="ignore"):
        group = diff_diff.CallawaySantAnna(control_group="not_yet_treated").fit(
            long, first_treat="start", **names
        )
        effects = group.aggregate("group").to_dataframe().set_index("label")["att"]
        row = {"diff-diff, differences": starts.map(effects).mean()}
        if len(starts) == 1:
            later = sorted({*long.loc[long["period"] >= starts.iloc[0], "period"]})
            synthetic = diff_diff.SyntheticDiD(seed=0).fit(
                long.assign(treated=1 * (long["start"] > 0)),
                treatment="treated",
                post_periods=later,
                **names,
            )
            row["diff-diff, synthetic"] = synthetic.att
        long["on"] = 1 * ((long["start"] > 0) & (long["period"] >= long["start"]))
        two_way = pyfixest.feols("signal ~ on | entity + period", long)
    return row | {"pyfixest, two-way fixed effects": two_way.coef()["on"]}


def _picked(way: str, one: xr.Dataset, t: int, free: np.ndarray, rng: np.random.Generator):
    """A tenth of the entities that are `free` and have a signal just before period `t`."""
    last = signals(one)[t - 1]
    known = rng.permutation(np.flatnonzero(free & ~np.isnan(last)))  # which breaks ties
    size = round(len(known) / 10)
    if way == "lot":
        return known[:size]
    record = one["c_mean"].values[t - 1, :, 0] if way == "the worst levels" else last
    sign = rulebook_of(one).rule(one["rule"].item()).sign
    worst = known[np.argsort(sign * record[known], kind="stable")]
    return worst[:size] if way in WORST else rng.permutation(worst[: 2 * size])[:size]


def _differences(change: np.ndarray, treated: np.ndarray) -> tuple[float, bool]:
    """Differences from the last period, and whether Welch's 95% interval holds 0."""
    arms = change[treated], np.delete(change, treated)
    with warnings.catch_warnings(action="ignore"):
        test = stats.ttest_ind(*arms, equal_var=False, nan_policy="omit")
    return np.nanmean(arms[0]) - np.nanmean(arms[1]), not test.pvalue < 0.05


def _campaigns(result: xr.Dataset, seeds: int) -> Iterator[Row]:
    """Nobody was treated, so each estimate is its own error. One period is counted."""
    both = result["signal"].notnull().rolling(period=2).sum() == 2
    starts = np.argwhere(both.sum("entity").values >= FEWEST)
    starts = starts[starts[:, 0] >= 2]
    rng = np.random.default_rng(0)
    starts = starts[rng.permutation(len(starts))[:CAMPAIGNS]]
    for t, k in starts:
        one = result.isel(rule=[k], period=slice(t + 1))
        values = signals(one)
        sd = np.nanstd(values)
        for way in WAYS:
            for _ in range(1 if way in WORST else seeds * max(CAMPAIGNS // len(starts) // 2, 1)):
                treated = _picked(way, one, t, np.ones(values.shape[1], bool), rng)
                if np.isfinite(values[t, treated]).sum() < 2:
                    continue
                start = np.zeros(values.shape[1], int)
                start[treated] = t
                chosen = "lot" if way == "lot" else "record"
                found = rsi.effect(one, actions_of(one, start), chosen).isel(rule=0)
                difference, covered = _differences(values[t] - values[t - 1], treated)
                yield {
                    "chosen": way,
                    "error": float(found["effect"]) / sd,
                    "covered": bool(found["effect_lower"] <= 0 <= found["effect_upper"]),
                    "differences: error": difference / sd,
                    "differences: covered": covered,
                }


def _scores(rows: pd.DataFrame, *by: str) -> pd.DataFrame:
    """Root mean square errors, in sds of the signal, and the coverage of 95% intervals."""
    how = {name: _rms if "error" in name else "mean" for name in rows if name not in by}
    table = rows.groupby(list(by), sort=False).agg(how)
    return table.assign(campaigns=rows.groupby(list(by), sort=False).size())


def _rms(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def placebos(bench: Bench) -> None:
    rows = pd.DataFrame(
        {"panel": name} | row
        for name in PANELS
        for row in _campaigns(tracked(bench.data / name), bench.seeds)
    )
    table = _scores(rows, "chosen", "panel")
    table["ratio"] = table["error"] / table["differences: error"]
    bench.table("By panel", table.sort_index().reset_index())
    means = table.drop(columns="campaigns").groupby("chosen", sort=False).mean()
    means["ratio"] = means["error"] / means["differences: error"]
    bench.table("Means over the panels", means.reset_index())
    targets = []
    for way in "lot", *WORST:
        most = 1.0 if way == "lot" else 0.7
        targets.append(Target(f"{way}: error ratio", means.loc[way, "ratio"], high=most))
        targets.append(Target(f"{way}: coverage", means.loc[way, "covered"], 0.9, 0.98))
    bench.targets(targets)


def _listed(result: xr.Dataset, rank: str) -> Iterator[Row]:
    """Placebo campaigns on the tenth that `audit` lists, over all rules, at up to six starts."""
    labels = result["period"].values
    for t in np.unique(np.linspace(2, len(labels) - 1, 6).astype(int)):
        cases = rsi.audit(result, result.sizes["entity"] // 10, period=labels[t - 1], rank=rank)
        found = rsi.effect(result, cases[["entity"]].assign(period=labels[t]), periods=1)
        found = found.assign(sd=result["signal"].clip(0, 1).std(["period", "entity"]))
        for one in found.drop_dims("lag").to_pandas().dropna(subset="effect_lower").itertuples():
            yield {
                "error": one.effect / one.sd,
                "covered": one.effect_lower <= 0 <= one.effect_upper,
                "differences: error": one.other / one.sd,
                "differences: covered": one.other_lower <= 0 <= one.other_upper,
                "extrapolated": one.extrapolated,
            }


def lists(bench: Bench) -> None:
    rows = pd.DataFrame(
        {"rank": rank, "panel": name} | row
        for rank in ("shortfall", "amount")
        for name in PANELS[:7]
        for row in _listed(tracked(bench.data / name), rank)
    )
    table = _scores(rows, "rank", "panel")
    bench.table("Audit lists that nobody acted on", table.reset_index())
    bench.table("Means over the panels", table.groupby("rank").mean().reset_index())


def _staggered(result: xr.Dataset, way: str, seed: int) -> Row:
    """Three starts, each chosen on the signals of its day, with a lasting effect added."""
    rng = np.random.default_rng(seed)
    counts = result["n_observed"].values
    k = rng.choice(np.flatnonzero(np.median(counts, axis=0) >= FEWEST))
    one = result.isel(rule=[k], period=np.flatnonzero(counts[:, k] >= FEWEST))
    values = signals(one)
    first = rng.integers(2, max(len(values) - 3, 2) + 1)
    start = np.zeros(values.shape[1], int)
    for t in range(first, min(first + 3, len(values))):
        start[_picked(way, one, t, start == 0, rng)] = t
    lag = np.arange(len(values))[:, None] - start
    changed = values + ADDED * np.nanstd(values) * ((start > 0) & (lag >= 0))
    rules = json.loads(result.attrs["rulebook"])
    if np.nanmax(values) <= 1:
        changed = changed.clip(0, 1)
        rules = None  # a yes or no has become a ratio
    counted = (start > 0) & (lag >= 0) & (lag < 3) & ~np.isnan(values)
    gains = np.where(counted, changed - values, 0).sum(axis=0)[counted.any(axis=0)]
    truth = np.mean(gains / counted.sum(axis=0)[counted.any(axis=0)])
    panel = one[["signal"]].copy(data={"signal": changed[..., None]}).drop_attrs()
    chosen = "lot" if way == "lot" else "record"
    found = rsi.effect(rsi.track(panel, rules), actions_of(one, start), chosen, 3).isel(rule=0)
    sd = np.nanstd(values)
    return {
        "chosen": way,
        "truth": truth / sd,
        "bias": (float(found["effect"]) - truth) / sd,
        "differences: bias": (float(found["other"]) - truth) / sd,
        "covered": bool(found["effect_lower"] <= truth <= found["effect_upper"]),
    }


def staggered(bench: Bench) -> None:
    ways = "lot", "the worst last signals", "half of the worst fifth"
    rows = pd.DataFrame(
        {"panel": name} | _staggered(tracked(bench.data / name), way, seed)
        for name in PANELS
        for way in ways
        for seed in range(8 * bench.seeds)
    )
    groups = rows.groupby(["chosen", "panel"])
    table = groups.mean().assign(**{"bias: se": groups["bias"].sem()})
    bench.table("By panel, in sds of the signal", table.reset_index())
    means = rows.drop(columns="panel").groupby("chosen").mean()
    means["bias: se"] = rows.groupby("chosen")["bias"].sem()
    bench.table("Means over the panels", means.reset_index())
    shares = means["bias"] / means["truth"]
    bench.targets(Target(f"{way}: bias over effect", shares[way], -0.1, 0.1) for way in ways)


def _seconds(work: Callable[[], object]) -> float:
    """CPU time, the lesser of two runs, since the first compiles."""
    times = []
    for _ in range(2):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def speed(bench: Bench) -> None:
    """100,000 synthetic entities, 36 months, a tenth of signals missing, and six starts."""
    rng = np.random.default_rng(0)
    shape = 36, 100_000
    conduct = rng.normal(size=shape)
    for t in range(1, shape[0]):
        conduct[t] = 0.9 * conduct[t - 1] + np.sqrt(1 - 0.9**2) * conduct[t]
    signal = 1 / (1 + np.exp(-1 - conduct - rng.normal(0, 0.5, shape)))
    signal[rng.random(shape) < 0.1] = np.nan
    coords = {
        "period": [f"{2022 + t // 12}-{t % 12 + 1:02}" for t in range(shape[0])],
        "entity": [f"E{j}" for j in range(shape[1])],
        "rule": ["vat"],
    }
    panel = xr.Dataset({"signal": (CELL, signal[..., None])}, coords)
    result = rsi.track(panel)
    start = np.where(rng.random(shape[1]) < 0.12, rng.choice(range(15, 33, 3), shape[1]), 0)
    actions = actions_of(result, start)
    tracking = _seconds(lambda: rsi.track(panel))
    targets = []
    for chosen in "record", "group":
        seconds = _seconds(lambda chosen=chosen: rsi.effect(result, actions, chosen))
        bench.say(f"{chosen}: {seconds:.2f} s, where track takes {tracking:.2f} s.")
        targets.append(Target(f"{chosen}: time over track's", seconds / tracking, high=2))
    bench.targets(targets)


if __name__ == "__main__":
    parts = experiments, placebos, lists, staggered, speed
    main("effects", {part.__name__: part for part in parts}, __doc__, seeds=2)
