"""Whether audit lists find offenders on real panels, with and without outcomes to learn from."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import lightgbm
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import rsi_seq as rsi
from benchmarks.common import Bench, Row, Target, main
from benchmarks.paper.cases import TAXES, togo
from rsi_seq.analysis.audit.ranking import keys_of
from rsi_seq.analysis.audit.scores import Scorer
from tests.synthetic import CELL, auc

SHARE = 0.05  # of the entities, on a list
COUNTS = 30, 100, 300, 3000  # of outcomes known
ORIGINS = {  # how many of each panel's last periods are foreseen
    "isora_tax": 2,
    "nhs_ae": 6,
    "ca_school_vaccination": 3,
    "ct_property_tax": 3,
    "nz_oia": 3,
    "india_gst": 6,
}
AREAS = "management_ops source_water pumps compliance data_verification treatment"
AREAS += " finished_water_stor distribution"
LOGS = {  # each one's frequency, its rules with their link and standard, and those of a finding
    "chicago_food": ("half-yearly", "critical serious minor", "count", 0, ["critical"]),
    "georgia_water": ("annual", AREAS, "identity", 1, None),
}
ATTRIBUTES = ("facility", "risk_class", "zip", "age", "tobacco", "alcohol", "inspector")
ATTRIBUTES += ("kind", "water", "owner", "served", "county")
TREES = {"objective": "binary", "learning_rate": 0.05, "num_leaves": 8, "feature_fraction": 0.7}
TREES |= {"verbose": -1, "num_threads": 1}


class Task(NamedTuple):
    """A result, and for each of its entities 1, 0, or NaN if the outcome is unknown."""

    result: xr.Dataset
    outcome: np.ndarray


def cards(bench: Bench) -> None:
    task = cards_task(bench.data)
    known = pd.DataFrame({"entity": task.result["entity"].values, "outcome": task.outcome})
    verdict = rsi.evaluate(task.result, known)
    names = ["hit_rate", "hit_rate_lower", "hit_rate_upper", "auc"]
    bench.table("Who defaults, with every outcome", verdict[names].to_dataframe().reset_index())
    history = rsi.audit(task.result, len(task.outcome), only="paid_on_time", outcomes="history")
    learnt = _judged("history", _order_of(history, task.result), task.outcome)
    mean = (task.result["standard"] - task.result["signal"]).mean("period").sum("rule").values
    others = [learnt, _judged("mean of past signals", mean, task.outcome)]
    bench.table(history.attrs["notes"][0], pd.DataFrame(others))
    rows = bench.repeat(partial(_learning_trial, task), times=12)
    bench.spread("Hit rate among the card holders whose outcome is not known", rows, "known")
    means = rows.groupby("known").mean()
    bench.targets(
        [
            Target("no outcomes", verdict["hit_rate"].sel(ranking="shortfall").item(), 0.59),
            Target("300 outcomes", means["learnt"][300], 0.67),
            Target("least lead over no outcomes", (means["learnt"] - means["shortfall"]).min(), 0),
            Target("least lead over boosted trees", (means["learnt"] - means["trees"]).min(), 0),
        ]
    )


def visits(bench: Bench) -> None:
    """Each ranking's AUC and hit rate, among the entities whose next visit is known."""
    for folder, (*_, only) in LOGS.items():
        task = log_task(bench.data, folder)
        result, outcome = task
        known = np.flatnonzero(~np.isnan(outcome))
        gaps = (result["signal"] - result["standard"]).sel(rule=only or result["rule"])
        history = rsi.audit(result, len(outcome), only=only, outcomes="history")
        scores = {
            "shortfall, every rule": rsi.score(result)["shortfall_total"].values,
            "shortfall": _order_of(rsi.audit(result, len(outcome), only=only), result),
            "history": _order_of(history, result),
            "last signal": np.nansum(_last_signals(gaps), axis=1),
            "mean of past signals": gaps.mean("period").sum("rule").values,
        }
        rows = [_judged(name, values[known], outcome[known]) for name, values in scores.items()]
        bench.table(f"{folder}, with no outcomes", pd.DataFrame(rows))
        bench.say(f"{history.attrs['notes'][0]} At random: {outcome[known].mean():.3f}.")
        rows = bench.repeat(partial(_visits_trial, task))
        bench.spread(f"{folder}, with outcomes", rows, "known", "ranking")


def _visits_trial(task: Task, seed: int) -> Iterator[Row]:
    """Learn from a random few next visits, and rank the other entities."""
    result, outcome = task
    order = np.random.default_rng(seed).permutation(np.flatnonzero(~np.isnan(outcome)))
    numbers, categories = _table_of_visits(result)
    columns = numbers.join(categories.astype("category"))
    for count in (300, 1000):
        known, rest = np.split(order, [count])
        table = pd.DataFrame({"entity": result["entity"].values[known], "outcome": outcome[known]})
        cases = rsi.audit(result, len(outcome), outcomes=table)
        chance = cases.set_index("entity")["chance"][result["entity"].values].to_numpy()
        trees = lightgbm.train(TREES, lightgbm.Dataset(columns.iloc[known], outcome[known]))
        chances = {
            "learnt": chance,
            "ridge": _ridge(numbers, categories, known, outcome[known]),
            "trees": trees.predict(columns),
        }
        for name, values in chances.items():
            listed = {"its mean chance": _top(values[rest], values[rest])}
            yield {"known": count} | _judged(name, values[rest], outcome[rest]) | listed


def _ridge(
    numbers: pd.DataFrame, categories: pd.DataFrame, known: np.ndarray, outcome: np.ndarray
) -> np.ndarray:
    """A logistic regression: prior sd 0.2 for each standardised number, 0.5 for each category."""
    if outcome.min() == outcome.max():
        return np.zeros(len(numbers))
    standardised = ((numbers - numbers.mean()) / numbers.std()).fillna(0)
    indicators = [pd.get_dummies(column) for _, column in categories.items()]
    design = np.hstack([0.2 * standardised, *(0.5 * columns for columns in indicators)])
    return LogisticRegression(max_iter=1000).fit(design[known], outcome).predict_proba(design)[:, 1]


def _judged(name: str, scores: np.ndarray, outcome: np.ndarray) -> Row:
    return {"ranking": name, "AUC": auc(scores, outcome), "hit rate": _top(scores, outcome)}


def _order_of(cases: pd.DataFrame, result: xr.Dataset) -> np.ndarray:
    """By entity, a score that puts a whole list in its order."""
    return -cases.set_index("entity")["rank"][result["entity"].values].to_numpy()


def _last_signals(signal: xr.DataArray) -> np.ndarray:
    """By (entity, rule)."""
    cells = signal.transpose(*CELL).values
    return (
        pd.DataFrame(cells.reshape(len(cells), -1)).ffill().to_numpy()[-1].reshape(cells[0].shape)
    )


def _table_of_visits(result: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By entity: its signals and visits in brief, with the numeric attributes; and the others."""
    signal = result["signal"].transpose(*CELL)
    summaries = [_last_signals(signal), signal.mean("period"), signal.fillna(0).max("period")]
    summaries.append(signal.count("period") / result["applies"].sum("period"))
    numbers = pd.DataFrame(np.hstack(summaries)).add_prefix("signal")
    latest = result.isel(period=-1)
    attributes = pd.DataFrame({name: latest[name].values for name in ATTRIBUTES if name in latest})
    numeric = attributes.select_dtypes("number")
    return numbers.join(np.arcsinh(numeric)), attributes.drop(columns=numeric.columns)


def other_outcomes(bench: Bench) -> None:
    tasks = dict(_derived_tasks(bench.data))
    rows = pd.concat(
        bench.repeat(partial(_learning_trial, task, counts=COUNTS[:3])).assign(outcome=name)
        for name, task in tasks.items()
    )
    means = rows.drop(columns="seed").groupby(["outcome", "known"], sort=False).mean()
    bench.table("Hit rate of a 5% list", means.reset_index())
    bench.table("Mean over those outcomes", means.groupby("known").mean().reset_index())


def next_period(bench: Bench) -> None:
    rows = pd.DataFrame(
        {"panel": folder} | row
        for folder, origins in ORIGINS.items()
        for back in range(1, origins + 1)
        for row in _next_period_trial(real_panel(bench.data, folder), -back)
    )
    means = rows.groupby(["list", "panel"], sort=False).mean()
    bench.table("Share of the catchable shortfall that a list catches", means.reset_index())
    short = means.loc[SHARE]
    lead = short["shortfall"] - short[["risk", "last signal"]].max(axis=1)
    bench.targets(Target(f"{name}: lead over both baselines", lead[name], 0) for name in ORIGINS)


def silent(bench: Bench) -> None:
    rows = pd.concat(
        bench.repeat(partial(_silent_trial, real_panel(bench.data, folder))).assign(panel=folder)
        for folder in list(ORIGINS)[:3]  # those with several rules
    )
    bench.spread("Share caught by a 5% list, with a fifth of cells hidden", rows, "panel", "period")


def _next_period_trial(panel: xr.Dataset, t: int) -> Iterator[Row]:
    """Lists are drawn from a fit to the periods before `t`."""
    result = rsi.track(panel.isel(period=slice(t)))
    keys = keys_of(Scorer(result), ["shortfall", "nc", "last_gap"])
    reported = panel["signal"][t].notnull().values
    # As `evaluate` does it: the parameters are fitted on every period, `t` included.
    later = rsi.track(panel).isel(period=slice(t))
    scores = {
        "shortfall": keys["shortfall"],
        "risk": keys["risk"] + 1e-9 * keys["nc"],
        "last signal": keys["last_gap"],
        "random": 0 * keys["risk"],
        "shortfall of the rules then reported": np.nansum(
            rsi.score(result)["shortfall"], 1, where=reported
        ),
        "shortfall with later parameters": rsi.score(later)["shortfall_total"].values,
    }
    for share in (SHARE, 4 * SHARE):
        yield {"list": share} | _caught(result, panel["signal"].values[t], scores, share)


def _silent_trial(panel: xr.Dataset, seed: int) -> Iterator[Row]:
    past = panel.isel(period=slice(-1)).copy(deep=True)
    hidden = np.random.default_rng(seed).random(past["signal"].shape[1:]) < 0.2
    past["signal"].values[-1, hidden] = np.nan
    result = rsi.track(past)
    scores = {
        name: rsi.score(result, nowcast=nowcast)["shortfall_total"].values
        for name, nowcast in {"own record": False, "nowcast": True}.items()
    }
    for name, t in {"the one hidden": -2, "the next": -1}.items():
        yield {"period": name} | _caught(result, panel["signal"].values[t], scores, SHARE)


def _caught(result: xr.Dataset, signal: np.ndarray, scores: dict, share: float) -> Row:
    """Each list's shortfall in these signals over the best list's, among those who gave some."""
    gaps = (result["standard"].values[-1] - signal).clip(0)
    pool = result["applies"][-1].any("rule").values & ~np.isnan(gaps).all(axis=1)
    seen = np.nansum(gaps, axis=1)[pool]
    return {n: _top(s[pool], seen, share) / _top(seen, seen, share) for n, s in scores.items()}


def _learning_trial(task: Task, seed: int, counts: tuple[int, ...] = COUNTS) -> Iterator[Row]:
    """Learn from a random few outcomes, and draw a list among the other entities."""
    result, outcome = task
    labels = result["entity"].values
    keys = keys_of(Scorer(result), ["shortfall", "last_gap"])
    pool = ~np.isnan(outcome) & ~np.isnan(keys["risk"])
    order = np.random.default_rng(seed).permutation(np.flatnonzero(pool))
    numbers, categories = _table_of_returns(result)
    for count in (count for count in counts if count < len(order) / 2):
        known = order[:count]
        rest = order[count:]
        table = pd.DataFrame({"entity": labels[known], "outcome": outcome[known]})
        others = np.delete(labels, rest).tolist()
        cases = rsi.audit(result, _length(rest), outcomes=table, exclude=others)
        ridge = _ridge(np.arcsinh(numbers), categories, known, outcome[known])
        trees = _boosted(numbers, categories, known, outcome[known])
        yield {
            "known": count,
            "learnt": pd.Series(outcome, labels)[cases["entity"]].mean(),
            "its mean chance": cases["chance"].mean(),
            "shortfall": _top(keys["shortfall"][rest], outcome[rest]),
            "last signal": _top(keys["last_gap"][rest], outcome[rest]),
            "ridge": _top(ridge[rest], outcome[rest]),
            "trees": _top(trees[rest], outcome[rest]),
            "random": outcome[rest].mean(),
        }


def _table_of_returns(result: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By entity: the last six periods' signals, their means and amounts due; and the attributes."""
    recent = result.isel(period=slice(-6, None))
    cells = [recent[name] for name in ("signal", "denominator", "amount_due") if name in result]
    columns = [cell.transpose("entity", ...).values for cell in [*cells, cells[0].mean("period")]]
    numbers = pd.DataFrame(np.hstack([column.reshape(len(column), -1) for column in columns]))
    latest = result.isel(period=-1)
    names = [name for name in ("segment", "office", "county", "sector") if name in result]
    return numbers, pd.DataFrame({name: latest[name].values for name in names}, numbers.index)


def _boosted(
    numbers: pd.DataFrame, categories: pd.DataFrame, known: np.ndarray, outcome: np.ndarray
) -> np.ndarray:
    table = np.hstack([numbers, *(pd.get_dummies(column) for _, column in categories.items())])
    settings = TREES | {"min_data_in_leaf": min(20, len(known) // 6)}
    return lightgbm.train(settings, lightgbm.Dataset(table[known], outcome)).predict(table)


def _length(pool: np.ndarray, share: float = SHARE) -> int:
    return max(round(share * len(pool)), 1)


def _top(scores: np.ndarray, values: np.ndarray, share: float = SHARE) -> float:
    """The mean value on a list of the highest scores, over the ways of breaking ties."""
    expected = pd.Series(values).groupby(scores).transform("mean").to_numpy()
    return expected[np.argsort(-scores)[: _length(scores, share)]].mean()


@cache
def real_panel(data: Path, folder: str) -> xr.Dataset:
    panel = rsi.read_panel(data / folder / "panel.csv").transpose(*CELL)
    signal = panel["signal"].clip(0, 1)
    # ISORA's zeros have no counts behind them.
    return panel.assign(signal=signal.where(signal > 0) if folder == "isora_tax" else signal)


def cards_task(data: Path, last: str | None = None) -> Task:
    folder = data / "credit_cards"
    rules = rsi.read_rulebook(folder / "rules.toml")
    panel = rsi.read_panel(folder / "panel.csv", rules).sel(period=slice(last))
    defaults = pd.read_csv(folder / "outcomes.csv", index_col="entity")["outcome"]
    return Task(rsi.track(panel, rules), defaults[panel["entity"].values].to_numpy(float))


def log_task(data: Path, folder: str) -> Task:
    frequency, names, link, standard, _ = LOGS[folder]
    keys = {"link": link, "better": "lower", "standard": standard}
    rules = {"rules": dict.fromkeys(names.split(), keys)}
    panel = rsi.read_panel(data / folder / "visits.csv", rules, visits=True, frequency=frequency)
    found = pd.read_csv(data / folder / "outcomes.csv", dtype={"entity": str}, index_col="entity")
    outcome = found["outcome"].reindex(panel["entity"].values).to_numpy(float)
    return Task(rsi.track(panel, rules), outcome)


def _derived_tasks(data: Path) -> Iterator[tuple[str, Task]]:
    """Outcomes made from each real panel's last period, which is withheld, and synthetic ones."""
    tests: dict[str, dict[str, Callable[[xr.Dataset, xr.Dataset], xr.DataArray]]] = {
        "ca_school_vaccination": {
            "a rate under 80%": lambda now, _: now["signal"] < 0.8,
            "a fall of 5 points": lambda now, past: now["signal"] < past["signal"] - 0.05,
            "10 pupils unvaccinated": lambda now, _: now["denominator"] - now["numerator"] >= 10,
        },
        "nhs_ae": {"a rate under 80%": lambda now, _: now["signal"] < 0.8},
        "isora_tax": {
            "VAT filing under 70%": lambda now, _: now["signal"].loc[:, ["file_vat"]] < 0.7
        },
        "ct_property_tax": {"a rate under 98%": lambda now, _: now["signal"] < 0.98},
        "nz_oia": {"a rate under 90%": lambda now, _: now["signal"] < 0.9},
    }
    for folder, own in tests.items():
        panel = real_panel(data, folder)
        result = rsi.track(panel.isel(period=slice(-1)))
        now = panel.isel(period=-1)
        for name, test in own.items():
            found = test(now, panel.isel(period=-2)).any("rule")
            yield f"{folder}: {name}", Task(result, found.where(now["signal"].count("rule")).values)
    paid = cards_task(data).result["signal"].sel(rule="share_paid")[-1]
    unpaid = (paid == 0).where(paid.notnull()).values
    yield "credit_cards: pays nothing in month 6", Task(cards_task(data, "2005-08").result, unpaid)
    case = togo(0)
    result = case.track()
    below = case.below[-1] & case.due[-1]
    evades = below[:, np.isin(case.names, TAXES)].any(axis=1)
    office = result["office"].isel(period=-1, missing_dims="ignore").values == "Maritime"
    silent = (case.due & result["signal"].transpose(*CELL).isnull().values).mean(axis=(0, 2))
    chances = {
        "below on any tax": evades,
        "below on VAT": below[:, 0],
        "tax and office both matter": expit(-2.5 + 1.5 * evades + 2 * office),
        "silence matters": expit(-3 + 15 * silent),
        "pure chance": np.full(len(evades), 0.2),
    }
    lots = np.random.default_rng([0, 1]).random(len(evades))  # not the simulation's own stream
    for name, chance in chances.items():
        yield f"synthetic Togo: {name}", Task(result, 1.0 * (lots < chance))


if __name__ == "__main__":
    parts = cards, visits, other_outcomes, next_period, silent
    main("audit_lists", {part.__name__: part for part in parts}, __doc__, seeds=5)
