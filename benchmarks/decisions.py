"""How well scores rank, audit lists hit and intervals cover, on synthetic data of known truth."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

import rsi_seq as rsi
from benchmarks.common import Bench, Row, Target, main
from benchmarks.paper.cases import TAXES, Case, paper_file, togo
from benchmarks.paper.measures import covered, error, judge, nc, risk, rmse, rule_based
from benchmarks.paper.performance import STATED_SLOPE
from tests.synthetic import TRUE, auc, bare, draw, withheld

STANDARD = 0.2  # of the silence panels, in which about three entities in ten fall below it
WITHHELD = (0.06, 0.2, 0.4, 0.6, 0.8)  # against 6% of the compliant, so the first is at random
LISTS = {"all rules": (None, (200, 800)), "VAT": (["vat"], (50, 150))}
SMALL_COUNTRY = "Guinea-Bissau"
TRUTHS = {
    "at the priors' centres": TRUE,
    "away from them": TRUE | {"gamma2": 0.2, "persistence": 0.6},
}


def ranking(bench: Bench) -> None:
    whole = paper_file(bench.data, "mcar")
    first = whole.until("1")
    both = whole.track()
    areas = {
        "period 1 alone": judge(first, risk(first.track()))["AUC"],
        "both periods tracked": judge(first, risk(both, "1"))["AUC"],
    }
    others = {
        "shortfall": rsi.score(both, "1")["shortfall"].values,
        "rule-based": rule_based(first),
    }
    table = areas | {name: judge(first, scores)["AUC"] for name, scores in others.items()}
    table = pd.DataFrame(table | {"persistence": both["persistence"].to_series()})
    table.loc["mean"] = table.mean()
    bench.table("The paper's mcar file: AUC in period 1", table.reset_index(names="rule"))
    bench.targets(Target(f"mean AUC, {name}", area.mean(), 0.855) for name, area in areas.items())


def silence(bench: Bench) -> None:
    rows = bench.repeat(_silence_trial, times=2)
    bench.spread("2,000 entities, last of four periods", rows, "withheld", "method")
    means = rows.groupby(["withheld", "method"]).mean()
    learnt = means.loc[0.6, "silence learnt"]
    at_random = means.loc[WITHHELD[0]]["AUC"]
    loss = at_random["silence ignored"] - at_random["silence learnt"]
    mnar = paper_file(bench.data, "mnar").until("1")
    fits = {slope: mnar.with_keys(silence=slope).track() for slope in (STATED_SLOPE, "learn")}
    area = {slope: judge(mnar, risk(fit))["AUC"].mean() for slope, fit in fits.items()}
    bench.targets(
        [
            Target("60% withheld: AUC", learnt["AUC"], 0.94),
            Target("60% withheld: bias of psi", learnt["bias of psi"], -0.06, 0.06),
            Target("random silence: AUC lost by learning", loss, high=0.001),
            Target(f"mnar file, period 1: AUC, slope {STATED_SLOPE}", area[STATED_SLOPE], 0.88),
            Target("mnar file, period 1: AUC, slope learnt", area["learn"], 0.84),
        ]
    )
    notes = "\n".join(fits["learn"]["notes"].values).splitlines()
    for note in {note for note in notes if "silence" in note}:
        bench.say(f"On the mnar file, {notes.count(note)} rules note: {note}")


def _silence_trial(seed: int) -> Iterator[Row]:
    _, truth = draw(seed, 2000, 4, tau2=0)
    for rate in WITHHELD:
        panel = withheld(truth, STANDARD, rate, np.random.default_rng([seed, 1]))
        fits = {
            "static": (rsi.static(panel.isel(period=[-1]), bare(standard=STANDARD)), nc),
            "silence ignored": (rsi.track(panel, bare(standard=STANDARD)), risk),
            "silence learnt": (rsi.track(panel, bare(standard=STANDARD, silence="learn")), risk),
        }
        for method, (result, score) in fits.items():
            area = auc(score(result), truth["c"][-1] < STANDARD)
            bias = error(result, truth, "psi")[-1].item()
            yield {"withheld": rate, "method": method, "AUC": area, "bias of psi": bias}


def audits(bench: Bench) -> None:
    rows = bench.repeat(_audit_trial)
    keys = ["scenario", "list", "capacity"]
    bench.spread("Share of listed firms truly below a standard in 2025", rows, *keys)
    means = rows.groupby(keys, sort=False).mean()
    areas = bench.repeat(_area_trial)
    bench.spread("Mean AUC over the five taxes in 2025", areas, "scenario")
    lead = means["risk"] - means[["static score", "rule-based"]].max(axis=1)
    bench.targets([Target("least lead of risk over the better baseline", lead.min(), 0)])


def _area_trial(seed: int) -> Iterator[Row]:
    for scenario in ("togo", "togo-silence"):
        case = togo(seed, scenario)
        scores = rsi.score(case.track())
        areas = {name: judge(case, scores[name].values) for name in ("risk", "shortfall")}
        yield {"scenario": scenario} | {n: a.loc[TAXES, "AUC"].mean() for n, a in areas.items()}


def _audit_trial(seed: int) -> Iterator[Row]:
    for scenario in ("togo", "togo-silence"):
        case = togo(seed, scenario)
        result = case.with_keys(importance=1).track()  # any breach counts alike here
        static = nc(case.with_keys(silence=None).static())
        for name, (only, capacities) in LISTS.items():
            due = case.due[-1] & np.isin(case.names, only or case.names)
            breach = pd.Series((case.below[-1] & due).any(axis=1), case.panel["entity"].values)
            # The baseline counts breaches, since its worst rule would tie most firms.
            rivals = {
                "static score": static.max(axis=1, where=due, initial=0),
                "rule-based": (rule_based(case) * due).sum(axis=1),
                "by lot": np.zeros(len(due)),
            }
            pool = due.any(axis=1)
            for capacity in capacities:
                row = {"scenario": scenario, "list": name, "capacity": capacity}
                for rank in ("shortfall", "risk"):
                    cases = rsi.audit(result, capacity, rank=rank, only=only)
                    row[rank] = breach[cases["entity"]].mean()
                for rival, scores in rivals.items():
                    row[rival] = _precision(scores[pool], breach[pool], capacity)
                yield row


def _precision(scores: np.ndarray, breach: pd.Series, capacity: int) -> float:
    """Among the highest scores, in expectation over the ways of breaking ties."""
    expected = breach.groupby(scores).transform("mean").to_numpy()
    return expected[np.argsort(-scores)[:capacity]].mean()


def calibration(bench: Bench) -> None:
    rows = bench.repeat(_calibration_trial, times=4)
    bench.spread("1,500 entities, five rules, four periods, no priors given", rows, "truth")
    ranges = {
        "coverage of phi": (0.92, 0.98),
        "coverage of c": (0.93, 0.97),
        "error of gamma2": (-np.inf, 0.08),
        "bias of psi after exit": (-0.03, 0.03),
    }
    bench.targets(
        Target(f"{name}, truth {truth}", group[name].mean(), *limits)
        for truth, group in rows.groupby("truth", sort=False)
        for name, limits in ranges.items()
    )


def _calibration_trial(seed: int) -> Iterator[Row]:
    for name, true in TRUTHS.items():
        panel, truth = draw(seed, 1500, 4, 5, **true)
        result = rsi.track(panel, bare(5))
        by_record = _after_exit(panel, panel["signal"][:-1].mean("period"))
        by_conduct = _after_exit(panel, truth["c"][-2])
        yield {
            "truth": name,
            **{f"coverage of {x}": covered(result, truth, x) for x in ("phi", "c")},
            "error of gamma2": abs(result["gamma2"] / true["gamma2"] - 1).mean().item(),
            "bias of psi after exit": error(by_record, truth, "psi").mean().item(),
            "of the raw mean": (by_record["raw_mean"] - truth["psi"]).mean().item(),
            "of psi, exit by true conduct": error(by_conduct, truth, "psi").mean().item(),
        }


def _after_exit(panel: xr.Dataset, record: xr.DataArray) -> xr.Dataset:
    """The last period's result when the 30% with the worst record are no longer due in it."""
    leaves = record.values < np.nanquantile(record, 0.3, axis=0)
    applies = xr.ones_like(panel["signal"], dtype=bool)
    applies[-1] = ~leaves
    return rsi.track(panel.assign(applies=applies), bare(5)).isel(period=[-1])


def pooling(bench: Bench) -> None:
    rows = bench.repeat(_pooling_trial, times=6)
    bench.spread(f"{SMALL_COUNTRY} in the WAEMU scenario, where a rule is due", rows, "method")
    errors = rows.pivot(index="seed", columns="method", values="RMSE of psi")
    change = errors["pooled"] - errors["alone"]
    cover = rows.groupby("method")["coverage of psi"].mean()
    bench.say(f"Pooling lowers the error in {(change < 0).sum()} seeds of {len(change)}.")
    bench.targets(
        [
            Target(f"change in RMSE (standard error {change.sem():.3f})", change.mean(), high=0),
            Target("coverage of psi, pooled", cover["pooled"], 0.92, 0.98),
        ]
    )


def _pooling_trial(seed: int) -> Iterator[Row]:
    countries = rsi.simulate_countries("waemu", seed=seed)
    books = rsi.country_rulebooks("waemu")
    panels = {name: panel for name, (panel, _) in countries.items()}
    small = Case(panels[SMALL_COUNTRY], books[SMALL_COUNTRY], countries[SMALL_COUNTRY][1])
    fits = {"alone": small.track(), "pooled": rsi.track_countries(panels, books)[SMALL_COUNTRY]}
    for method, result in fits.items():
        truth = small.truth[["phi", "psi"]].where(result["n_due"] > 0)
        yield {
            "method": method,
            "RMSE of psi": rmse(error(result, truth, "psi")),
            **{f"coverage of {name}": covered(result, truth, name) for name in ("psi", "phi")},
            "sd of psi": result["psi_sd"].where(result["n_due"] > 0).mean().item(),
        }


if __name__ == "__main__":
    parts = (ranking, silence, audits, calibration, pooling)
    main("decisions", {part.__name__: part for part in parts}, __doc__, seeds=5)
