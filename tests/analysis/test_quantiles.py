from unittest import mock

import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from rsi_seq.analysis.quantiles import exact_quantiles
from rsi_seq.tracking.engine import blockwise

LEVELS = np.array([0, 0.05, 1 / 3, 0.5, 0.95, 1])


def series(block):
    return [row[~np.isnan(row)] for row in block["x"].values]


@given(st.integers(0, 2**32 - 1), st.integers(1, 400), st.integers(-9, 12), st.integers(0, 6))
def test_quantiles_from_blocks_are_numpys_at_any_scale_and_with_ties(seed, size, power, digits):
    rng = np.random.default_rng(seed)
    spread = rng.standard_cauchy(size).round(digits) * 10.0**power
    crowded = 1 + 1e-6 * rng.random(size)  # all in one bin
    cells = xr.Dataset({"x": (("rule", "entity"), [spread, crowded, np.full(size, np.nan)])})
    with mock.patch.multiple(blockwise, _CELLS=1, _FEWEST=70):
        found = exact_quantiles(series, cells, LEVELS)
    expected = np.quantile([spread, crowded], LEVELS, axis=1).T
    np.testing.assert_allclose(found[:2], expected, rtol=1e-12, atol=1e-14 * 10.0**power)
    assert np.isnan(found[2]).all()
