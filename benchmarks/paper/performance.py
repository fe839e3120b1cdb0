"""Experiment 1: RSI without labels, against the rule-based system and supervised models."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.common import Bench, Row, Target, add_legend, panels
from benchmarks.paper import supervised
from benchmarks.paper.cases import paper_file, togo
from benchmarks.paper.measures import judge, risk, split, unsupervised

GOAL = -0.01  # AUC, against the best supervised model
STATED_SLOPE = 0.6


def run(bench: Bench) -> None:
    rows = bench.repeat(partial(_trial, bench.data))
    bench.spread("Mean over rules, held-out entities, last period", rows, "data", "method")
    bench.targets(_goals(rows))
    bench.figure("performance", _dots(rows))


def _trial(data: Path, seed: int) -> Iterator[Row]:
    """On the paper's files the seed changes only the split and the models' own draws."""
    cases = {
        "Togo": togo(seed),
        "Togo, strategic silence": togo(seed, "togo-silence"),
        "paper, mcar": paper_file(data, "mcar"),
        "paper, mnar": paper_file(data, "mnar"),
    }
    for name, case in cases.items():
        labelled, scores = split(case, seed), unsupervised(case)
        if name == "paper, mnar":
            stated = case.with_keys(silence=STATED_SLOPE).track()
            scores["sequential RSI, stated slope"] = risk(stated)
        for method, model in supervised.models(seed).items():
            scores[method] = supervised.predict(supervised.train(model, case, labelled), case)
        for method, score in scores.items():
            yield {"data": name, "method": method, **judge(case, score, labelled).mean()}


def _goals(rows: pd.DataFrame) -> Iterator[Target]:
    for name, group in rows.groupby("data", sort=False):
        area = group.pivot(index="seed", columns="method", values="AUC")
        best = area[list(supervised.models(0))].mean().idxmax()
        for method in area.filter(like="sequential"):
            gap = area[method] - area[best]
            yield Target(f"{name}: AUC of {method} less {best}'s", gap.mean(), GOAL)


def _dots(rows: pd.DataFrame) -> Figure:
    figure, names = panels(3), rows["data"].unique().tolist()
    for axes, measure in zip(figure.axes, ("AUC", "F1", "F1, tuned"), strict=True):
        for k, (method, group) in enumerate(rows.groupby("method", sort=False)):
            found = group.groupby("data")[measure].agg(["mean", "std"])
            heights = [names.index(name) + 0.12 * k - 0.3 for name in found.index]
            axes.errorbar(found["mean"], heights, xerr=found["std"], fmt="o", ms=4, label=method)
        axes.set(title=measure, ylim=(len(names) - 0.5, -0.5))
        axes.set_yticks(range(len(names)), names)
        axes.label_outer()
    add_legend(figure)
    return figure
