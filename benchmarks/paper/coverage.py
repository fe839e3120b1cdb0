"""Coverage of 95% intervals with estimated parameters, where the model holds and where not."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

import rsi_seq as rsi
from benchmarks.common import Bench, Row, curves
from benchmarks.paper.cases import TAXES, togo
from benchmarks.paper.measures import covered
from benchmarks.paper.recovery import TRUTHS
from tests.synthetic import SLOW, TRUE, bare, book, draw, withheld

SIZES = (15, 50, 300, 2000)
PERIODS, RULES, DRAWS = 4, 5, 40
NAMES = ("phi", "psi", "c")
SD = TRUE["sigma2"] ** 0.5


def run(bench: Bench) -> None:
    rows = bench.repeat(_trial, times=2)
    bench.spread("Share of true values covered, four periods", rows, "data", "entities", digits=2)
    figure = curves(rows, "entities", NAMES, "data", log=True)
    for axes in figure.axes:
        axes.axhline(0.95, color="black", lw=0.8, ls="--")
        axes.set_ylim(0, 1.02)
    figure.axes[0].set_ylabel("coverage of the 95% interval")
    bench.figure("coverage", figure)


def small(bench: Bench) -> None:
    """Each rule is a draw of its own, so one seed gives many."""
    rows = bench.repeat(_small_trial)
    by = "world", "parameters", "entities", "periods"
    bench.spread("Share of true values covered in small populations", rows, *by)


def _small_trial(seed: int) -> Iterator[Row]:
    for world, keys in ("usual", {}), ("slow", SLOW), ("mostly drift", TRUTHS["mostly drift"]):
        for entities, periods in (15, 3), (15, 8), (50, 8), (300, 8), (500, 4):
            panel, truth = draw(seed, entities, periods, DRAWS, **keys)
            for parameters, rules in ("given", book(DRAWS, **keys)), ("estimated", bare(DRAWS)):
                result = rsi.track(panel, rules, 0, parameters == "estimated")
                case = {"world": world, "parameters": parameters, "entities": entities}
                shares = {name: covered(result, truth, name) for name in NAMES}
                yield case | {"periods": periods} | shares


def _trial(seed: int) -> Iterator[Row]:
    for entities in SIZES:
        worlds = _worlds(seed, entities).items()
        fits = {data: (rsi.track(panel, bare(RULES)), truth) for data, (panel, truth) in worlds}
        case = togo(seed, entities=entities)
        fits["Togo's five taxes"] = case.track().sel(rule=TAXES), case.truth.sel(rule=TAXES)
        for data, (result, truth) in fits.items():
            shares = {name: covered(result, truth, name) for name in NAMES}
            yield {"data": data, "entities": entities, **shares}


def _worlds(seed: int, entities: int) -> dict[str, tuple[xr.Dataset, xr.Dataset]]:
    panel, truth = draw(seed, entities, PERIODS, RULES)
    rng = np.random.default_rng([seed, entities])
    shape = panel["signal"].shape
    slips = (rng.random(shape) < 0.05) * rng.normal(0, 5 * SD, shape)
    jump = SD * (panel["period"] >= panel["period"][PERIODS // 2])
    standard = truth["psi"] - SD / 2
    return {
        "the model holds": (panel, truth),
        "5% gross errors": (panel + slips, truth),
        "the trend jumps": (panel + jump, truth + jump),
        "strategic silence, ignored": (withheld(truth, standard, 0.6, rng), truth),
    }
