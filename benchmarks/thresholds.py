"""The threshold in practice and bunching, where the answer is known.

    python -m benchmarks.thresholds DATA [--seeds N] [--only PART ...]

The firms of `synthetic`, `late` and `speed` are synthetic.
"""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, ndtr

import rsi_seq as rsi
from benchmarks.common import Bench, Row, Target, main

LEGAL = 100e6
FOLLOWED = 90e6
TRIALS = 20
ASKED = {"variable": "turnover", "at": LEGAL, "acts": "declares"}
# The chance of acting as liable, by the log of turnover over the threshold that is followed.
SHAPES = {
    "step": lambda z: 0.05 + 0.75 * ndtr(z / 0.08),
    "sharp step, more volunteers with size": lambda z: np.where(z > 0, 0.85, expit(1.5 * z - 1)),
    "no step: a steady rise": lambda z: expit(2 * z),
    "no step: flat": lambda z: 0.4 + 0 * z,
}


def firms(rng: np.random.Generator, count: int, shape: str, bunching: float = 0) -> pd.DataFrame:
    """A share `bunching` of those within 15% above the law report up to 5% below it."""
    turnover = rng.lognormal(np.log(80e6), 0.8, count)
    moved = (turnover >= LEGAL) & (turnover < 1.15 * LEGAL) & (rng.random(count) < bunching)
    turnover[moved] = LEGAL * (1 - 0.05 * rng.random(moved.sum()))
    declares = rng.random(count) < SHAPES[shape](np.log(turnover / FOLLOWED))
    return pd.DataFrame({"turnover": turnover, "declares": declares, "moved": moved})


def scored(found: xr.Dataset, name: str, truth: float) -> Row:
    """The error and whether the interval holds the truth, which are NaN with no estimate."""
    value, lower, upper = (found[name + end].item() for end in ("", "_lower", "_upper"))
    covered = np.nan if np.isnan(value) else float(lower <= truth <= upper)
    return {"error": abs(value - truth), "covered": covered}


def synthetic(bench: Bench) -> None:
    """90M in practice under a law of 100M; then bunching of known size."""
    cases = [("step", count) for count in (200, 500, 2000, 10_000)]
    cases += [(shape, 2000) for shape in list(SHAPES)[1:]]

    def steps(seed: int) -> Iterator[Row]:
        for shape, count in cases:
            found = rsi.threshold(firms(np.random.default_rng(seed), count, shape), **ASKED)
            row = {"shape": shape, "firms": count, "claimed": found["in_practice"].count().item()}
            row |= scored(found, "in_practice", FOLLOWED)
            yield row | {"below the law": found["verdict"].item() == "below the law"}

    rows = bench.repeat(steps, TRIALS).drop(columns="seed").eval("error = error / 1e6")
    means = rows.groupby(["shape", "firms"], sort=False).mean()
    bench.table("The threshold in practice: mean error in millions", means.reset_index())

    def excesses(seed: int) -> Iterator[Row]:
        for count, share in ((2000, 0.0), (2000, 0.2), (2000, 0.5), (20_000, 0.0), (20_000, 0.2)):
            table = firms(np.random.default_rng(seed), count, "step", share)
            found = rsi.threshold(table, variable="turnover", at=LEGAL)
            row = {"firms": count, "share": share, "moved": table["moved"].sum()}
            row |= {
                "estimate": found["bunching"].item(),
                "claimed": found["bunching_lower"].item() > 0,
            }
            yield row | scored(found, "bunching", row["moved"])

    bunched = bench.repeat(excesses, TRIALS).drop(columns="seed")
    bench.table("Bunching", bunched.groupby(["firms", "share"]).mean().reset_index())
    usual = means.loc["step", 2000]
    bench.targets(
        [
            Target("error at 2,000 firms, in millions", usual["error"], high=1.5),
            Target("coverage at 2,000 firms", usual["covered"], 0.90, 0.98),
        ]
    )


def late(bench: Bench) -> None:
    """The scenario togo-threshold with 2,000 firms, who keep their ways from year to year."""

    def trial(seed: int) -> Iterator[Row]:
        panel, truth = rsi.simulate("togo-threshold", seed=seed, entities=2000)
        asked = {"variable": "turnover", "acts": "vat_declared > 0"}
        asked |= {"at": {"2022": 60e6, "2025": LEGAL}}
        carried = rsi.threshold(panel, **asked)
        for period, followed in truth["in_practice"].to_series().items():
            alone = rsi.threshold(panel.sel(period=[period]), **asked)
            for way, found in (("carried", carried.sel(period=period)), ("alone", alone)):
                yield {"period": period, "way": way} | scored(found, "in_practice", followed)

    rows = bench.repeat(trial, TRIALS // 4).drop(columns="seed").eval("error = error / 1e6")
    bench.table("Mean error in millions", rows.groupby(["period", "way"]).mean().reset_index())
    bench.table("Over all periods", rows.drop(columns="period").groupby("way").mean().reset_index())


def published(bench: Bench) -> None:
    """Israeli classes, which split at 41 pupils, and UK businesses around the VAT threshold."""
    schools = bench.data / "class_sizes" / "returns.csv"
    classes = rsi.threshold(schools, variable="pupils", at=41, acts="classes > 1")
    names = ["legal", "in_practice", "in_practice_lower", "in_practice_upper"]
    bench.table("class_sizes", classes[names].to_dataframe().reset_index())
    counts = bench.data / "uk_vat_turnover" / "counts.csv"
    uk = rsi.threshold(counts, variable="turnover", at="threshold", count="firms")
    names = ["legal", "cliff", "bunching", "bunching_lower", "bunching_upper", "bunching_from"]
    bench.table("uk_vat_turnover", uk[names].to_dataframe().round().reset_index())
    untold = rsi.threshold(counts, variable="turnover", at=75_000, count="firms")
    growth = uk["bunching"].sel(period="2019") / uk["bunching"].sel(period="2017")
    bench.targets(
        [
            Target("classes: holds 40.5", scored(classes, "in_practice", 40.5)["covered"], 1),
            Target("UK: years with the cliff at the law", (uk["cliff"] == uk["legal"]).sum(), 5),
            Target(
                "UK: the same, if told 75,000", np.isclose(untold["cliff"], uk["legal"]).sum(), 5
            ),
            Target("UK: years with bunching", (uk["bunching_lower"] > 0).sum(), 5),
            Target("UK: 2019 over 2017", growth.item(), 1),
        ]
    )


def placebo(bench: Bench) -> None:
    """Round thresholds where no law is. Pooling the periods makes amounts many, and lumpy."""
    rows = []
    for name in ("ct_property_tax", "india_gst", "nhs_ae", "ca_school_vaccination"):
        table = pd.read_csv(bench.data / name / "panel.csv")
        table = table[table["rule"] == table["rule"][0]]
        for column in ("numerator", "denominator"):
            points = table[column][table[column] > 0].quantile(np.linspace(0.1, 0.9, 25))
            for at in {float(f"{value:.2g}") for value in points}:
                for way, keys in (("pooled", []), ("by period", ["period"])):
                    found = rsi.threshold(table[[*keys, column]], variable=column, at=at)
                    judged = found["bunching_lower"].dropna("period") > 0
                    row = {"data": name, "way": way, "tried": found.sizes["period"]}
                    rows.append(row | {"judged": judged.size, "claimed": judged.sum().item()})
    sums = pd.DataFrame(rows).groupby(["data", "way"], sort=False).sum()
    bench.table("Thresholds where no law is", sums.reset_index())
    worst = (sums["claimed"] / sums["judged"]).max()
    bench.targets([Target("greatest share of those judged with bunching", worst, high=0.1)])


def speed(bench: Bench) -> None:
    """A million entities and 12 periods, under one rule."""
    rng = np.random.default_rng(0)
    shape = (12, 1_000_000)
    turnover = rng.lognormal(np.log(80e6), 0.8, shape[1]) * rng.lognormal(0, 0.1, shape)
    declares = rng.random(shape) < SHAPES["step"](np.log(turnover / FOLLOWED))
    share = expit(rng.normal(1, 0.7, shape[1]) + rng.normal(0, 0.4, shape))
    columns = {"turnover": turnover, "vat": np.where(declares, 0.18 * turnover * share, np.nan)}
    returns = xr.Dataset(
        {name: (("period", "entity"), cells) for name, cells in columns.items()},
        {
            "period": [str(2014 + t) for t in range(12)],
            "entity": [f"F{n}" for n in range(shape[1])],
        },
    )
    terms = {"applies": "turnover >= 100e6", "amount_due": "0.18 * turnover"}
    rules = {"rules": {"vat": terms | {"signal": "vat / amount_due"}}}
    rsi.threshold(rsi.track(returns.isel(entity=slice(2000)), rules))  # imports and compiles
    start = time.process_time()
    result = rsi.track(returns, rules)
    tracked = time.process_time()
    rsi.threshold(result, "vat")
    seconds = {"track": tracked - start, "threshold": time.process_time() - tracked}
    bench.table("Seconds of CPU time", pd.DataFrame([seconds]))
    bench.targets([Target("threshold over track", seconds["threshold"] / seconds["track"], high=1)])


if __name__ == "__main__":
    parts = (synthetic, late, published, placebo, speed)
    main("thresholds", {part.__name__: part for part in parts}, __doc__ or "", seeds=10)
