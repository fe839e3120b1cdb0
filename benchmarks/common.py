"""What the accuracy benchmarks share: a command line, tables over seeds, targets and figures."""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

import rsi_seq as rsi

OUT = Path(__file__).parent / "out"
Row = dict[str, Any]


class Target(NamedTuple):
    """A figure and the range in which it should lie."""

    name: str
    value: float
    low: float = -np.inf
    high: float = np.inf

    def row(self) -> Row:
        wanted = f"{self.low:.3g} to {self.high:.3g}"
        if self.low == -np.inf:
            wanted = f"at most {self.high:.3g}"
        elif self.high == np.inf:
            wanted = f"at least {self.low:.3g}"
        verdict = "met" if self.low <= self.value <= self.high else "missed"
        measured = f"{self.value:.4f}"
        return {"figure": self.name, "measured": measured, "target": wanted, "verdict": verdict}


@dataclass
class Bench:
    """One part's settings, and the page to which it reports."""

    data: Path
    seeds: int
    page: Path

    def repeat(self, trial: Callable[[int], Iterable[Row]], times: int = 1) -> pd.DataFrame:
        """The rows of every seed. A cheap or noisy trial asks for `times` as many seeds."""
        seeds = range(self.seeds * times)
        return pd.DataFrame(row | {"seed": seed} for seed in seeds for row in trial(seed))

    def say(self, text: str) -> None:
        print(text, end="\n\n", flush=True)
        with self.page.open("a", encoding="utf-8") as page:
            page.write(text + "\n\n")

    def table(self, title: str, frame: pd.DataFrame) -> None:
        lines = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
        self.say(f"### {title}")
        self.say("\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines))

    def spread(self, title: str, rows: pd.DataFrame, *by: str, digits: int = 3) -> None:
        """A table of each measure's mean and sd over seeds."""

        def summary(values: pd.Series) -> str:
            found = values.mean(), values.std()
            return " ± ".join(f"{x:.{digits}f}" for x in found if not np.isnan(x))

        frame = rows.drop(columns="seed").groupby(list(by), sort=False).agg(summary)
        seeds = rows["seed"].nunique()
        over = f"mean ± sd over {seeds} seeds" if seeds > 1 else "one seed"
        self.table(f"{title} ({over})", frame.reset_index())

    def targets(self, targets: Iterable[Target]) -> None:
        self.table("Targets", pd.DataFrame(target.row() for target in targets))

    def figure(self, name: str, figure: Figure) -> None:
        path = OUT / f"experiment-{name}.png"
        figure.savefig(path, dpi=90)
        self.say(f"![{name}]({path.name})")


def panels(count: int) -> Figure:
    figure = Figure(figsize=(3.6 * count + 1.8, 3.1), layout="constrained")
    for axes in figure.subplots(1, count, squeeze=False)[0]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure


def curves(
    rows: pd.DataFrame, x: str, measures: Sequence[str], by: str, *, log: bool = False
) -> Figure:
    """A panel for each measure and a line for each group, in a band of one sd over seeds."""
    figure = panels(len(measures))
    for axes, measure in zip(figure.axes, measures, strict=True):
        styles = cycle(["o-", "x--", "s-", "+--"])  # so that lines that coincide both show
        for (name, group), style in zip(rows.groupby(by, sort=False), styles, strict=False):
            mean, sd = (group.groupby(x)[measure].agg(how) for how in ("mean", "std"))
            (line,) = axes.plot(mean, style, markersize=4, label=name)
            axes.fill_between(mean.index, mean - sd, mean + sd, fc=line.get_color(), alpha=0.13)
        axes.set(xlabel=x, title=measure, xscale="log" if log else "linear")
        ticks = rows[x].unique()
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
    add_legend(figure)
    return figure


def add_legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right center", frameon=False)


def main(name: str, parts: Mapping[str, Callable[[Bench], None]], about: str, seeds: int) -> None:
    """Run the parts that the command line names, or all, each writing a page of its own."""
    parser = argparse.ArgumentParser(f"python -m benchmarks.{name}", description=about)
    parser.add_argument("data", type=Path, help="the folder of third-party data")
    parser.add_argument("--seeds", type=int, default=seeds, help="default: %(default)s")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="default: all")
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder. docs/accuracy.md says what it must hold.")
    if arguments.seeds < 1:
        parser.error("--seeds must be 1 or more.")
    OUT.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", rsi.RsiWarning)  # every seed would repeat them
    for part in arguments.only:
        bench = Bench(arguments.data, arguments.seeds, OUT / f"{name}-{part}.md")
        bench.page.unlink(missing_ok=True)
        bench.say(f"## {part}")
        start = time.process_time()
        try:
            parts[part](bench)
        except rsi.RsiError as error:
            parser.exit(1, f"{error}\n")
        bench.say(f"{time.process_time() - start:.0f} s of CPU time.")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.3f}"
    return str(value)
