import warnings

import numpy as np
import pytest
import xarray as xr

import rsi_seq as rsi
from tests.synthetic import bare, book, draw, panel_of

FIXED = {"rho": 0.5, "estimate": False}


def assert_alike(found, expected):
    """The same labels, variables, dimensions, types and attributes."""
    xr.testing.assert_allclose(found, expected, rtol=1e-9)
    assert found.dtypes == expected.dtypes
    assert found.attrs == expected.attrs


def quietly(*arguments, **settings):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Removed periods")
        return rsi.rewind(*arguments, **settings)


def test_what_came_with_the_later_periods_goes_with_them():
    panel, _ = draw(0, 12, 4, 3)
    early = panel.isel(period=[0, 1], entity=slice(9), rule=[0, 1])
    early["applies"] = (early.entity != "e8") & (early.rule != "r1")  # listed, but not yet due
    early["signal"] = early.signal.where(early.applies)
    early = early.assign(
        segment=("entity", np.full(9, "small", object)), staff=("entity", range(9))
    )
    later = panel.isel(period=[2, 3]).assign(
        segment=("entity", np.full(12, "large", object)),
        office=("entity", np.full(12, "Kara", object)),
        turnover=(("period", "entity"), np.ones((2, 12))),
    )
    before = rsi.track(early, bare(3), **FIXED)
    after = rsi.update(before, later)
    kept = after.copy(deep=True)
    assert_alike(quietly(after, "2021"), before)
    assert after.identical(kept)


def test_raw_returns_rewind_to_every_year():
    returns, rules = rsi.simulate_returns(entities=60), rsi.scenario_rulebook()
    first, *rest = (rsi.read_panel(frame, rules) for _, frame in returns.groupby("period"))
    states = [rsi.track(first, rules, **FIXED)]
    for year in rest:
        states.append(rsi.update(states[-1], year))
    for year, state in enumerate(states, start=2022):
        assert_alike(quietly(states[-1], year), state)


def test_parameters_are_estimated_again_only_if_removed_periods_shaped_them():
    panel, _ = draw(1, 40, 5)

    def part(*periods):
        return panel.isel(period=list(periods))

    first = rsi.track(part(0, 1), bare())
    second = rsi.update(first, part(2))
    assert_alike(quietly(rsi.update(first, part(2, 3, 4)), "2022"), second)

    refitted = rsi.update(second, part(3, 4), refit=True)
    for result, to, expected in [
        (refitted, "2022", second),
        (refitted, "2023", rsi.update(second, part(3), refit=True)),
        (rsi.track(panel, bare()), "2021", first),
    ]:
        with pytest.warns(rsi.RsiWarning, match="estimated again.*refit=False"):
            assert_alike(rsi.rewind(result, to), expected)
    assert quietly(refitted, "2022", refit=False).gamma2.equals(refitted.gamma2)
    assert_alike(quietly(second, "2021", refit=True), first)


def test_a_revision_of_the_periods_that_stay_is_kept():
    panel, _ = draw(2, 8, 3)
    early = rsi.track(panel.isel(period=[0, 1]), book(), **FIXED)
    late = panel_of([[1.0]], ["2021"], turnover=(("period", "entity"), [[5.0]]))
    late["entity"] = ["late"]
    result = rsi.update(rsi.update(early, panel.isel(period=[2])), late, revise=True)
    expected = rsi.update(early, late, revise=True)
    del expected.attrs["moved"]
    assert_alike(rsi.rewind(result, 2021), expected)


def test_a_lazy_result_stays_lazy():
    pytest.importorskip("dask")
    panel, _ = draw(3, 12, 3)
    before = rsi.track(panel.isel(period=[0, 1], entity=slice(9)), book(), **FIXED)
    after = rsi.update(before, panel.isel(period=[2])).chunk(period=1, entity=5)
    rewound = rsi.rewind(after, "2021")
    assert rewound.c_mean.chunks and rewound.signal.chunks
    assert_alike(rewound.compute(), before)


@pytest.mark.parametrize(
    ("to", "message"),
    [("2019", "'2020' to '2021'"), (2022, "'2020' to '2021'"), ("2021-Q1", "Cannot"), ("x", "'x'")],
)
def test_a_period_outside_the_result_is_refused(to, message):
    with pytest.raises(rsi.RsiError, match=message):
        rsi.rewind(rsi.track(draw(0, 5, 2)[0], book(), **FIXED), to)
