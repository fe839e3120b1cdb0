import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rsi_seq as rsi
from tests.threshold_tables import ASKED, firms, holds

COUNTED = {"variable": "turnover", "at": 100e6}
EDGES = 1e6 * np.array([0, 20, 30, 40, 50, 60, 70, 80, 90, 95, 100, 110, 120, 150, 200, 500])


def banded(table, edges=EDGES):
    """Uneven bands, of which the last is open."""
    band = np.searchsorted(edges, table["turnover"], "right") - 1
    counts = {"firms": np.bincount(band), "declaring": np.bincount(band, table["vat"].notna())}
    return pd.DataFrame({"turnover": edges} | counts)


@pytest.mark.parametrize("count", [2000, 50_000])
def test_the_interval_holds_the_number_that_moved(count):
    table = firms(count, bunching=0.5)
    found = rsi.threshold(table.drop(columns="entity"), **COUNTED)
    assert found["bunching_lower"] > 0.4 * table["moved"].sum()
    assert holds(found, "bunching", table["moved"].sum())
    assert found["cliff"] == 100e6
    assert found["in_practice"].isnull().all()


def test_the_cliff_is_found_away_from_the_law():
    found = rsi.threshold(firms(20_000, bunching=0.5), variable="turnover", at=140e6)
    assert_allclose(found["cliff"], 100e6, rtol=0.011)
    assert found["bunching_lower"] == 0


def _heaped(x, rng):
    return np.where(rng.random(x.size) < 0.2, np.round(x, -7), x)


def _lumpy(x, rng):
    return rng.choice(x[:150], x.size) * rng.lognormal(0, 0.04, x.size)


def _thinned(x, rng):
    return x[(x < 100e6) | (rng.random(x.size) < 0.5)]


def _peaked(x, rng):
    return rng.lognormal(np.log(92e6), 0.15, x.size)


@pytest.mark.parametrize("roughen", [_heaped, _lumpy, _thinned, _peaked])
def test_no_bunching_is_claimed_where_nobody_moved(roughen):
    rng = np.random.default_rng(0)
    samples = [roughen(rng.lognormal(np.log(80e6), 0.8, 20_000), rng) for _ in range(8)]
    tables = [pd.DataFrame({"period": 2001 + n, "turnover": x}) for n, x in enumerate(samples)]
    found = rsi.threshold(pd.concat(tables), **COUNTED, liable=">")
    assert found["bunching"].notnull().all()
    assert (found["bunching_lower"] > 0).sum() <= 1
    assert roughen is _thinned or found["cliff"].count() <= 2


def test_a_narrow_peak_is_neither_bunching_nor_a_cliff():
    scores = pd.DataFrame({"score": np.random.default_rng(0).normal(97, 5, 5000)})
    with pytest.warns(rsi.RsiWarning, match="their own peak"):
        found = rsi.threshold(scores, variable="score", at=100)
    assert found[["bunching", "cliff"]].to_dataarray().isnull().all()


def test_whole_numbers_bunch_too():
    rng = np.random.default_rng(0)
    staff = rng.lognormal(np.log(25), 1, 30_000).round()
    moved = (staff >= 50) & (staff < 58) & (rng.random(staff.size) < 0.4)
    found = rsi.threshold(
        pd.DataFrame({"staff": np.where(moved, 49, staff)}), variable="staff", at=50
    )
    assert holds(found, "bunching", moved.sum())
    assert found["bunching_lower"] > 0.7 * moved.sum()
    assert found["cliff"] == 50


def test_bands_give_what_their_firms_do():
    table = firms(50_000, bunching=0.4)
    bands = banded(table)
    found = rsi.threshold(bands, **COUNTED, count="firms", acts="declaring")
    assert holds(found, "bunching", table["moved"].sum())
    assert holds(found, "in_practice", 90e6)
    assert found["in_practice_upper"] - found["in_practice_lower"] > 4e6  # a band wide
    assert found["cliff"] == 100e6
    assert "entity" not in found.dims

    others = bands.assign(firms=bands["firms"] - bands["declaring"], vat="no")
    split = pd.concat([bands.assign(firms=bands["declaring"], vat="yes"), others])[::-1]
    labels = [f"{edge:,.0f} à …".replace(",", " ") for edge in EDGES]
    worded = bands.assign(turnover=["Moins de 20 000 000", *labels[1:-1], "500 000 000 et plus"])
    for same, acts in ((split, "vat"), (worded, "declaring")):
        again = rsi.threshold(same, **COUNTED, count="firms", acts=acts)
        assert_allclose(
            again[["bunching", "in_practice"]].to_dataarray(),
            found[["bunching", "in_practice"]].to_dataarray(),
        )


def test_bands_that_cannot_tell_say_so():
    bands = banded(firms(20_000, bunching=0.4))
    with pytest.warns(rsi.RsiWarning, match="inside a band"):
        assert rsi.threshold(bands, variable="turnover", at=105e6, count="firms")[
            "bunching"
        ].isnull()
    with pytest.warns(rsi.RsiWarning, match="Too few entities or bands"):
        assert rsi.threshold(bands[::5], **COUNTED, count="firms")["bunching"].isnull()
    with pytest.warns(rsi.RsiWarning, match="only those who are liable"):
        assert rsi.threshold(firms(bunching=0.5).dropna(), **ASKED)["bunching"].isnull()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"firms": -1}, "numbers of entities"),
        ({"firms": 0.0625, "declaring": 0}, "numbers of entities"),
        ({"declaring": 1e9}, "no more than those"),
        ({"turnover": [f"{edge / 1e6:g}M and over" for edge in EDGES]}, "has a unit"),
        ({"limit": [100e6, 60e6] * 8}, "several thresholds"),
    ],
)
def test_wrong_bands_are_refused(change, words):
    bands = banded(firms()).assign(limit=100e6).assign(**change)
    with pytest.raises(rsi.RsiError, match=words):
        rsi.threshold(bands, variable="turnover", at="limit", count="firms", acts="declaring")


@pytest.mark.skipif("RSI_SEQ_SHARED" not in os.environ, reason="needs third-party data")
def test_the_published_thresholds():
    data = Path(os.environ["RSI_SEQ_SHARED"]) / "data"
    counts = data / "uk_vat_turnover" / "counts.csv"
    found = rsi.threshold(counts, variable="turnover", at="threshold", count="firms")
    assert (found["cliff"] == found["legal"]).all()
    assert (found["bunching_lower"] > 0).all()
    schools = data / "class_sizes" / "returns.csv"
    found = rsi.threshold(schools, variable="pupils", at=41, acts="classes > 1")
    assert holds(found, "in_practice", 40.5)
