"""Whether the effect that a list with a hold-out announces is then detected, on real panels."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import ttest_ind

import rsi_seq as rsi
from benchmarks.audit_lists import LOGS, ORIGINS, cards_task, log_task, real_panel
from benchmarks.common import Bench, Row, main
from rsi_seq.analysis.audit.holding_out import held_out_by_lot
from rsi_seq.analysis.audit.profile import trajectories

SHARE = 0.3  # that is held out
FEWEST_SIGNALS = 8  # in the following period, for a campaign to be tried


def power(bench: Bench) -> None:
    results = {name: rsi.track(real_panel(bench.data, name)) for name in ORIGINS}
    results["credit_cards"] = cards_task(bench.data).result
    results |= {name: log_task(bench.data, name).result for name in LOGS}
    rows = pd.DataFrame(
        {"panel": name} | row
        for name, result in results.items()
        for back in range(1, min(4, result.sizes["period"] - 1))
        for row in _campaigns(result, back, bench.seeds)
    )
    table = rows.groupby("panel", sort=False)["power"].agg(["count", "mean", "min", "max"])
    bench.table("Share of lots in which the announced effect is found", table.reset_index())
    bench.say(f"Over {len(rows)} campaigns it is {rows['power'].mean():.2f}. It should be 0.80.")


def _campaigns(result: xr.Dataset, back: int, lots: int) -> Iterator[Row]:
    """List a tenth, and add the announced effect to the next real signals of those visited.

    The test is Welch's, on those signals less a regression on each entity's level.
    """
    known = result.isel(period=slice(-back))
    cases = rsi.audit(known, max(50, result.sizes["entity"] // 10), hold_out=SHARE)
    listed = result.sel(entity=cases["entity"].to_numpy())
    paths = trajectories(listed)
    for rule in cases["rule"].value_counts().index[:2]:
        effect = cases.attrs["detectable"][rule]
        level = paths["level"].sel(rule=rule).values[-back - 1]
        signal = paths["signal"].sel(rule=rule).values[-back]
        came = ~np.isnan(level + signal)
        if np.isnan(effect) or came.sum() < FEWEST_SIGNALS:
            continue
        line = np.polyfit(level[came], signal[came], 1)
        errors = signal[came] - np.polyval(line, level[came])
        found = []
        for lot in range(lots):
            held = held_out_by_lot(cases, SHARE, str(lot))[came]
            test = ttest_ind(errors[held], errors[~held] + effect, equal_var=False)
            found.append(test.pvalue < 0.05)
        yield {"power": np.mean(found)}


if __name__ == "__main__":
    main("hold_out", {"power": power}, __doc__, seeds=100)
