import matplotlib.pyplot as plt
import pytest

import rsi_seq as rsi
from tests.synthetic import book, draw


@pytest.fixture(scope="session")
def togo():
    panel, _ = rsi.simulate(entities=300)
    return rsi.track(panel, rsi.scenario_rulebook())


@pytest.fixture(scope="session")
def slow():
    """Nine quarters, where the second rule is due in the fourth quarter alone."""
    quarters = [f"{2022 + n // 4}-Q{n % 4 + 1}" for n in range(9)]
    panel, rules = draw(0, 30, 9, rules=2, labels=quarters)[0], book(2)
    rules["rules"]["r1"]["due_months"] = [12]
    due = (panel.rule == "r0") | panel.period.isin(["2022-Q4", "2023-Q4"])
    panel = panel.assign(signal=panel.signal.where(due), applies=due.broadcast_like(panel.signal))
    return rsi.track(panel, rules, estimate=False)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
