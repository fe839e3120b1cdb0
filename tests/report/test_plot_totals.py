import numpy as np
import pytest

import rsi_seq as rsi


@pytest.fixture(scope="module")
def total(togo):
    return rsi.totals(togo.sel(rule=["vat", "cit"]), by="segment", steps=1)


def test_the_lines_are_the_groups_own_figures(total):
    group = total.gap.sel(rule="vat").sum("period").idxmax().item()
    one, ax = total.sel(rule="vat", group=group), rsi.plot.totals(total, "vat", group)
    everyone, reporters, forecast = (line.get_ydata() for line in ax.lines)
    np.testing.assert_array_equal(everyone, one.rate[:-1])
    np.testing.assert_array_equal(reporters, one.reported_rate[:-1])
    np.testing.assert_array_equal(forecast, one.rate[-2:])
    assert group in ax.get_title("left")


def test_what_to_draw_must_be_clear(total, togo):
    with pytest.raises(rsi.RsiError, match="which group"):
        rsi.plot.totals(total, "vat")
    with pytest.raises(rsi.RsiError, match="Pass what totals returned"):
        rsi.plot.totals(togo, "vat")
