import numpy as np
import pytest

import rsi_seq as rsi


def test_the_gains_plot_draws_each_ranking_and_marks_the_list(togo):
    verdict = rsi.evaluate(togo, capacity=30)
    lines = {line.get_label(): line for line in rsi.plot.gains(verdict).lines}
    for label, ranking in ("Expected shortfall", "shortfall"), ("Random draw", "random"):
        np.testing.assert_array_equal(lines[label].get_ydata(), verdict.gains.sel(ranking=ranking))
    assert lines["The list's length"].get_xdata()[0] == pytest.approx(0.11, abs=0.01)
    with pytest.raises(rsi.RsiError, match="Pass what evaluate returned"):
        rsi.plot.gains(togo)
