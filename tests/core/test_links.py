import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit

from rsi_seq.core.links import LINKS, Log, Logit


@given(st.sampled_from(sorted(LINKS)), st.floats(0, 1))
def test_the_inverse_undoes_the_link(name, signal):
    link = LINKS[name](LINKS[name].default_offset)
    assert link.inverse(link.forward(signal)) == pytest.approx(signal, abs=1e-12)


def test_with_no_offset_the_links_are_the_textbook_ones():
    signals = np.array([0.01, 0.5, 0.9, np.nan])
    assert_allclose(Logit(0).forward(signals), logit(signals))
    assert_allclose(Log(0).forward(signals), np.log(signals))


def test_ratios_stay_within_their_bounds():
    link = Logit(0.02)
    assert_allclose(link.forward([-1, 0, 1, 2]), np.log(51) * np.array([-1, -1, 1, 1]))
    assert_array_equal(link.inverse([-1e4, 1e4]), [0, 1])
