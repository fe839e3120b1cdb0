"""Chunked panels on a real cluster of worker processes."""

import io
import logging
import os
import platform
import signal
import threading

import numpy as np
import pytest

import rsi_seq as rsi
from rsi_seq.panel.chunks import on_cluster
from rsi_seq.rules.rulebook import as_rulebook
from rsi_seq.tracking import parameters as estimate
from rsi_seq.tracking.engine.observations import observations_of
from tests.synthetic import assert_same, bare, book, draw

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("dask.distributed")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def case(tmp_path):
    panel, _ = draw(0, 500, 4, 3)
    panel["signal"][..., 2] = np.sign(panel.signal[..., 2]).clip(0)
    panel["turnover"] = ("period", "entity"), np.random.default_rng(0).random((4, 500))
    rules = bare(2, silence=0.3)
    rules["rules"]["r2"] = {"link": "binary"}
    panel.chunk(period=1, entity=180).to_zarr(tmp_path / "panel.zarr", zarr_format=2)
    return panel, rsi.open_panel(tmp_path / "panel.zarr"), rules


def test_every_verb_equals_the_run_in_memory(client, case, monkeypatch):
    panel, chunked, rules = case
    monkeypatch.setattr(estimate, "SAMPLE_CELLS", 1000)
    results = [
        rsi.track(p.isel(period=slice(3), entity=slice(450)), rules) for p in (panel, chunked)
    ]
    local, spread = (rsi.update(r, p.isel(period=[3])) for r, p in zip(results, case, strict=False))
    for verb in (lambda result: result, rsi.score, rsi.forecast):
        lazy = verb(spread)
        assert all(v.chunks for v in lazy.data_vars.values() if "entity" in v.dims)
        assert_same(verb(local), lazy.compute())


def test_a_zarr_state_with_formulas_takes_new_periods(client, case, tmp_path):
    panel, chunked, rules = case
    rules["rules"]["r0"]["applies"] = "turnover > 0.5 or previous(applies)"
    store = tmp_path / "state.zarr"
    rsi.save(rsi.track(chunked.isel(period=slice(3)), rules, 0.3, False), store)
    rsi.save(rsi.update(rsi.load(store), chunked.isel(period=[3])), store)
    whole, state = rsi.track(panel, rules, 0.3, False), rsi.load(store)
    assert_same(whole, state.compute())
    assert rsi.audit(state, 5).entity.equals(rsi.audit(whole, 5).entity)


@pytest.mark.parametrize("revise", [False, True])
def test_a_lazy_state_takes_a_panel_in_memory(tmp_path, revise):
    returns, rules = rsi.simulate_returns(entities=60), rsi.scenario_rulebook()
    early = rsi.track(rsi.read_panel(returns[returns.period < "2025"], rules), rules, 0.3, False)
    late = rsi.read_panel(returns[returns.period >= ("2024" if revise else "2025")], rules)
    rsi.save(early, tmp_path / "state.zarr")
    with dask.config.set(scheduler="synchronous"):
        lazy = rsi.update(rsi.load(tmp_path / "state.zarr"), late, revise=revise).compute()
    assert_same(rsi.update(early, late, revise=revise), lazy)


def test_no_graph_carries_cells_to_the_scheduler(tmp_path):
    """Not even those that nobody stored: a default `applies`, or the past of a new column."""
    import cloudpickle

    store, flags = tmp_path / "panel.zarr", []
    draw(0, 400, 4, 2)[0][["signal"]].chunk(entity=200).to_zarr(store, zarr_format=2)
    panel = rsi.open_panel(store)

    class Sender(cloudpickle.Pickler):
        def persistent_id(self, item):
            if isinstance(item, np.ndarray) and item.dtype == bool:
                flags.append(item.size)

    def scheduler(graph, keys, **options):
        # What a turn of the filters left is data here, but stays on the workers of a cluster.
        plain = graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph
        tasks = list(plain.values())
        left = (isinstance(getattr(task, "value", task), dict) for task in tasks)
        Sender(io.BytesIO()).dump(
            [task for task, kept in zip(tasks, left, strict=True) if not kept]
        )
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler):
        result = rsi.track(panel.isel(period=slice(3)), book(2), 0.3, False)
        last = panel.isel(period=[3])
        rsi.update(result, last.assign(flag=last.signal > 0)).compute()
    assert 0 < max(flags) < 200


def test_a_worker_killed_in_mid_run_changes_nothing(client, case, monkeypatch):
    from rsi_seq.tracking.engine.chunked import _DaskPass

    panel, chunked, _ = case
    predict, killed = _DaskPass.predict, []

    def predict_after_a_kill(self, t, step):
        if t == 2:
            holder = next(iter(client.who_has(distributed.futures_of(self.held)).values()))[0]
            killed.append(client.run(os.getpid, workers=[holder])[holder])
            os.kill(killed[0], signal.SIGKILL)
        return predict(self, t, step)

    monkeypatch.setattr(_DaskPass, "predict", predict_after_a_kill)
    result = rsi.track(chunked, book(3, nu=5.0), 0.3, False).compute()
    assert len(killed) == 1
    assert_same(rsi.track(panel, book(3, nu=5.0), 0.3, False), result)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc keeps freed memory")
def test_the_commands_workers_are_told_to_give_memory_back():
    from rsi_seq.cli.cluster import cluster

    def threads():
        return [thread.name for thread in threading.enumerate()]

    with cluster(None, 1):
        [names] = distributed.Client.current().run(threads).values()
    assert "trim" in names


def test_work_is_on_a_cluster_only_if_dask_would_send_it_there(client):
    assert on_cluster()
    with dask.config.set(scheduler="synchronous"):
        assert not on_cluster()
    with dask.config.set(scheduler=client):
        assert on_cluster()


def test_the_command_line_explains_workers_that_keep_dying(client):
    from rsi_seq.cli.cluster import cluster

    with pytest.raises(rsi.RsiError, match="memory"), cluster(client.scheduler.address, None):
        raise distributed.KilledWorker("turn", None, 3)


def test_formulas_run_once_for_each_chunk_and_period():
    panel, calls = draw(0, 60, 4)[0], []

    def everyone(columns):
        calls.append(len(columns["signal"]))
        return True

    rules = bare(applies=everyone)
    with dask.config.set(scheduler="synchronous"):
        result = rsi.track(panel.chunk(period=1, entity=30), rules).compute()
    assert [size for size in calls if size] == [30] * 8
    assert_same(rsi.track(panel, rules), result)


def test_the_sample_for_estimation_is_of_entities_ever_due_whatever_the_chunks(monkeypatch):
    panel = draw(0, 300, 3)[0]
    panel["applies"] = panel.signal.copy(data=np.random.default_rng(0).random((3, 300, 1)) < 0.3)
    monkeypatch.setattr(estimate, "SAMPLE_CELLS", int(panel.applies.sum()) // 2)
    [(signals, due)], [(same, _)] = (
        estimate._sampled_cells(observations_of(cells, as_rulebook(bare())))
        for cells in (panel, panel.chunk(entity=77))
    )
    np.testing.assert_array_equal(signals, same)
    assert due.any(axis=0).all()
    assert due.shape[1] == pytest.approx(panel.applies.any("period").sum() / 2, abs=2)


def test_no_analysis_brings_a_whole_array_to_the_caller():
    from dask.sizeof import sizeof

    panel = draw(0, 1500, 30)[0].assign(segment=("entity", np.tile(["a", "b"], 750)))
    result = rsi.track(panel, book(), 0, False)
    lazy = result.assign({name: result[name].chunk(entity=750) for name in ("signal", "c_mean")})
    brought = []

    def scheduler(graph, keys, **options):
        found = dask.get(graph, keys)
        brought.append(sizeof(found))
        return found

    with dask.config.set(scheduler=scheduler):
        assert rsi.smooth(lazy)["c_mean"].chunks
        for verb in (rsi.diagnose, rsi.movers, rsi.alerts):
            verb(lazy)
        rsi.trend(lazy, by="segment")
    assert 0 < max(brought) < panel.signal.nbytes / 2


def test_persisted_and_empty_chunks_are_analysed_like_any(client):
    result = rsi.track(draw(0, 90)[0], book(), 0, False)
    cells = result[["signal", "applies"]].chunk(entity=(40, 0, 50)).persist()
    assert_same(rsi.diagnose(result), rsi.diagnose(result.assign(cells)).compute())
    assert_same(result, rsi.track(cells, book(), 0, False).compute())
