"""rsi-seq effect."""

from pathlib import Path

import pandas as pd
import pytest

import rsi_seq as rsi
from tests.campaigns import actions_of, is_on, signals, starts, tracked


def test_it_prints_writes_and_draws_what_the_function_finds(run):
    start = starts(200, (5, slice(60)))
    values = signals(entities=200)
    result = tracked(values + is_on(values, start), office=("entity", ["Kara", "Lomé"] * 100))
    rsi.save(result, "state.nc")
    actions_of(start).assign(action="letter").to_csv("actions.csv", index=False)
    found = rsi.effect(result, "actions.csv", "group", 2, by="office")

    common = "effect", "state.nc", "actions.csv", "--chosen", "group", "--periods", 2
    said = run(*common, "--by", "office", "--out", "effect.csv", "--picture", "effect.png")
    assert "r0: Kara, letter: The action made things better" in said.out
    assert pd.read_csv("effect.csv")["effect"].values == pytest.approx(
        found["effect"].values.ravel()
    )
    assert Path("effect.png").stat().st_size > 0

    assert "placebo" in run(*common, "--lags", "--out", "lags.csv").out
    assert pd.read_csv("lags.csv")["lag"].tolist() == [-4, -3, -2, -1, 0, 1]
    assert "one of the files to read" in run(*common, "--out", "actions.csv", status=1).err

    run("report", "state.nc", "--actions", "actions.csv", "--chosen", "group")
    assert "The action made things better" in Path("report.html").read_text("utf-8")
