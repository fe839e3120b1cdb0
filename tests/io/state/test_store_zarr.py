"""A Zarr state is lazy, streams its chunks, and leaves history alone."""

import importlib.util
import os

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client

from rsi_seq.errors import RsiError
from rsi_seq.io.state.store import load, save
from rsi_seq.io.state.zarr_arrays import Piece
from rsi_seq.io.state.zarr_panel import open_panel
from rsi_seq.tracking.update import update
from tests.io.state.test_store import CELL, ENTITIES, assert_same, panel_of, slim, tracked

GROWN = (*ENTITIES, "new", "newer")


@pytest.fixture
def state(monkeypatch):
    return slim(monkeypatch)


@pytest.fixture
def store(tmp_path, state):
    save(state.chunk(entity=3), tmp_path / "state.zarr")
    return tmp_path / "state.zarr"


def files(store, period):
    found = store.glob(f"period-{period}-*/**/*")
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in found}


def test_a_loaded_state_is_lazy_along_entities(state, store):
    loaded = load(store)
    assert loaded["c_mean"].chunksizes == {"period": (1, 1), "entity": (3, 3, 2), "rule": (2,)}
    assert loaded["phi_mean"].chunks is None
    assert_same(loaded, state)


def test_lazy_updates_with_new_entities_leave_history_alone(tmp_path):
    store, expected = tmp_path / "state.zarr", tracked()
    save(expected.chunk(entity=3), store)
    history, result = files(store, "202[12]"), load(store)
    for year in (2023, 2024):
        panel = panel_of(year, entities=GROWN)
        panel["office"] = (("period", "entity"), np.full((1, 10), "Kara", dtype=object))
        result, expected = update(result, panel), update(expected, panel)
        save(result, store)
    assert files(store, "202[12]") == history
    xr.testing.assert_allclose(result, expected, rtol=1e-9)


def test_history_padded_in_memory_is_left_alone(state, store):
    history = files(store, "202[12]")
    labels = {"period": ["2021", "2022", "2023"], "entity": list(GROWN)}
    grown = state.reindex(labels | {"rule": ["vat", "impôt", "pay"]}, fill_value={"applies": False})
    grown["c_mean"].loc[{"period": "2023"}] = 1.0
    save(grown.transpose("rule", ...), store)
    assert files(store, "202[12]") == history
    xr.testing.assert_identical(load(store).transpose(*CELL), grown)


def test_history_that_comes_straight_from_the_store_is_not_read(state, store, monkeypatch):
    cells = state[["c_mean", "c_sd", "applies"]]
    newcomers = cells.isel(entity=[0]).assign_coords(entity=["new"])
    newcomers = xr.full_like(newcomers, {"c_mean": np.nan, "c_sd": np.nan, "applies": False})
    past = xr.concat([load(store)[list(cells)], newcomers], "entity")
    latest = past.isel(period=[0]).assign_coords(period=["2023"]).compute()
    history = files(store, "202[12]")
    monkeypatch.setattr(Piece, "_read", lambda piece: pytest.fail(f"read {piece.folder}"))
    save(xr.concat([past, latest], "period").drop_encoding(), store)
    assert files(store, "202[12]") == history
    assert files(store, 2023)


@pytest.mark.parametrize("form", [xr.Dataset.copy, xr.Dataset.compute])
def test_a_revised_period_is_written_again_and_no_other(store, form):
    first, second = files(store, 2021), files(store, 2022)
    revised = form(load(store))
    one_cell = (revised["period"] == "2022") & (revised["entity"] == "NA")
    revised["c_mean"] = revised["c_mean"].where(~one_cell, 5.0)
    expected = revised.compute()
    save(revised, store)
    save(revised, store)
    assert files(store, 2021) == first
    assert not files(store, 2022).keys() & second.keys()
    assert_same(load(store), expected)
    assert_same(revised, expected)


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s.isel(entity=slice(6)),
        lambda s: s.isel(entity=[3, 4, 5, 0, 1, 2, 6, 7]),
        lambda s: s.isel(period=[1]).assign_coords(period=np.array(["2021"], object)),
        lambda s: s.assign(c_mean=s["c_sd"], c_sd=s["c_mean"]),
        lambda s: s.assign(c_mean=s["c_mean"].astype("float32")),
    ],
    ids=["fewer", "reordered", "relabelled", "swapped", "retyped"],
)
def test_rearranged_history_is_not_taken_for_the_stored_one(state, store, change):
    save(change(load(store)), store)
    assert_same(load(store), change(state))


def test_variables_that_share_tasks_are_computed_together(state, tmp_path):
    calls, computations = [], []
    result = state.chunk(entity=3)
    source = result["c_mean"].data
    shared = source.map_blocks(lambda block: calls.append(1) or block, meta=source._meta)
    result["c_mean"].data, result["c_sd"].data = shared, abs(shared)
    result["last"] = result["c_mean"].isel(period=-1, drop=True)
    with Callback(start=computations.append):
        save(result, tmp_path / "state.zarr")
    assert (len(computations), len(calls)) == (1, shared.npartitions)


def test_worker_processes_write_the_chunks(state, store, tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"temporary-directory": tmp_path}),
        Client(n_workers=2, threads_per_worker=1, **settings) as client,
    ):
        result = load(store)
        result["writer"] = xr.map_blocks(
            lambda c: xr.full_like(c, os.getpid()), result["c_mean"], template=result["c_mean"]
        )
        save(result, store)
        workers = set(client.run(os.getpid).values())
    saved = load(store)
    assert set(np.unique(saved["writer"])) <= workers
    assert_same(saved.drop_vars("writer"), state)


def test_a_failed_first_save_says_so_and_can_be_repeated(state, tmp_path):
    store, result = tmp_path / "state.zarr", state.chunk(entity=3)
    source = result["c_sd"].data
    result["c_sd"].data = source.map_blocks(lambda _: 1 / 0, meta=source._meta)
    with pytest.raises(ZeroDivisionError):
        save(result, store)
    with pytest.raises(RsiError, match="did not finish"):
        load(store)
    save(state, store)
    assert_same(load(store), state)


def test_a_reader_outlives_one_save_and_is_then_told_to_load_again(state, store):
    reader = load(store)
    save(state, store)
    assert_same(reader, state)
    save(state, store)
    with pytest.raises(RsiError, match="load it again"):
        reader.compute()


@pytest.mark.parametrize(
    "spoil",
    [os.remove, lambda file: file.write_bytes(bytes(file.stat().st_size))],
    ids=["lost", "zeroed"],
)
def test_a_damaged_chunk_is_never_read_as_data_and_a_good_result_mends_it(state, store, spoil):
    early = load(store)
    spoil(next(store.glob("period-2021-*/c_mean/c/0/1/0")))
    for read in (early.compute, lambda: load(store).compute()):
        with pytest.raises(RsiError, match=r"state\.zarr.*damaged"):
            read()
    save(state, store)
    assert_same(load(store), state)


def test_a_save_that_would_lose_another_is_refused(store):
    first, second = load(store), load(store)
    save(first, store)
    with pytest.raises(RsiError, match="saved again after"):
        save(second, store)


def test_a_damaged_manifest_is_refused_by_name(store):
    (store / "zarr.json").write_text((store / "zarr.json").read_text()[:500])
    with pytest.raises(RsiError, match=r"state\.zarr' is damaged"):
        load(store)


def test_each_group_opens_in_plain_xarray(state, store):
    head, first, _ = (xr.open_zarr(g, consolidated=False) for g in sorted(store.glob("*-*")))
    assert list(head["entity"].values) == list(ENTITIES)
    assert first.attrs["period"] == "2021"
    np.testing.assert_array_equal(first["c_mean"], state["c_mean"].sel(period=["2021"]))


def test_the_missing_extra_is_named(store, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(RsiError, match=r"pip install .\.\[dask\]"):
        load(store)


def test_a_panel_opens_lazily_along_entities(tmp_path):
    panel, path = panel_of(2021, 2022), tmp_path / "panel.zarr"
    panel.chunk(entity=5, rule=1).to_zarr(path, consolidated=False)
    assert open_panel(path).chunksizes == {"period": (1, 1), "entity": (5, 3), "rule": (2,)}
    assert open_panel(path, chunk=4).chunksizes["entity"] == (4, 4)
    assert_same(open_panel(path), panel)


def test_only_a_panel_opens_as_one(state, store):
    with pytest.raises(RsiError, match="saved state, not a panel"):
        open_panel(store)
    with pytest.raises(RsiError, match="not a Zarr panel"):
        open_panel(store.with_name("absent.zarr"))
