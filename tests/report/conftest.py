import matplotlib.pyplot as plt
import pytest

import rsi_seq as rsi


@pytest.fixture(scope="session")
def togo():
    panel, _ = rsi.simulate(entities=300)
    return rsi.track(panel, rsi.scenario_rulebook())


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
