"""The store takes other paths for large arrays. Forced on small ones, they give the same state."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from rsi_seq.io.state import netcdf_file, packing
from rsi_seq.io.state.codec import Parts, put_together, take_apart
from rsi_seq.io.state.format import new_header
from rsi_seq.panel.columns import variable_of

TEXTS = st.text("aé日 \r\n", max_size=3) | st.sampled_from(["json:1", "a\0", "\udce9", "é" * 40])
CELLS = st.lists(TEXTS, min_size=1, max_size=7) | st.lists(
    TEXTS | st.none() | st.integers(), min_size=1, max_size=7
)


def state_of(cells):
    texts = np.fromiter(cells, object)
    numbers = np.arange(2.0 * len(cells)).reshape(2, -1)
    variables = {
        "name": variable_of(["entity"], texts),
        "office": variable_of(["period", "entity"], np.stack([texts, texts[::-1]])),
        "amount": (("period", "entity"), np.where(numbers % 3, numbers, np.nan)),
        "due": (("period", "entity"), numbers % 2 == 0),
    }
    return xr.Dataset(variables, {"period": ["2023", "2024"], "entity": np.arange(len(cells))})


def saved(state, backend, path):
    parts = take_apart(state)
    backend.write(Parts(new_header() | parts.attrs, parts.arrays), path)
    return read(backend, path)


def read(backend, path):
    """Every cell's `repr`, which tells None from NaN and 1 from "1"."""
    return spelt({field.key: data for field, data in backend.read(path).arrays})


def spelt(arrays):
    return {name: repr(np.asarray(cells).tolist()) for name, cells in arrays.items()}


@given(CELLS, st.integers(0, 8), st.integers(0, 100), st.integers(1, 20), st.integers(50, 5000))
def test_netcdf_holds_the_same_cells_whatever_its_limits(
    tmp_path_factory, cells, few_texts, widest, slab, block
):
    state = state_of(cells)
    folder = tmp_path_factory.mktemp("sizes")
    usual = saved(state, netcdf_file, folder / "usual.nc")
    limits = {"_FEW_TEXTS": few_texts, "_WIDEST": widest, "_SLAB": slab, "_BLOCK": block}
    with pytest.MonkeyPatch.context() as patch:
        for name, limit in limits.items():
            patch.setattr(netcdf_file, name, limit)
        assert saved(state, netcdf_file, folder / "forced.nc") == usual
    assert read(netcdf_file, folder / "forced.nc") == usual == spelt(state.variables)


@given(CELLS)
def test_one_look_at_all_texts_packs_them_as_a_look_at_each_would(cells):
    field = packing.Field("name", ("entity",), packing.TEXT, {})
    packed = field.pack(np.fromiter(cells, object))
    assert packed.tolist() == [packing._escape(cell) for cell in cells]
    assert field.unpack(packed).tolist() == cells


@settings(max_examples=6)
@given(CELLS, st.integers(1, 4), st.booleans(), st.randoms(use_true_random=False))
def test_zarr_holds_the_same_cells_whatever_its_chunks_and_whatever_a_graph_proves(
    tmp_path_factory, cells, chunk, reads_graphs, random
):
    zarr_folder = pytest.importorskip("rsi_seq.io.state.zarr_folder")
    state = state_of(cells)
    store = tmp_path_factory.mktemp("sizes") / "state.zarr"
    order = random.sample(range(len(cells)), len(cells))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(zarr_folder, "CHUNK", chunk)
        if not reads_graphs:  # as under a Dask whose graphs have another form
            patch.setattr(zarr_folder.Block, "is_read_from", lambda block, piece: False)
        assert saved(state, zarr_folder, store) == spelt(state.variables)
        for entities in (slice(None), order):
            loaded = put_together(zarr_folder.read(store)).isel(entity=entities)
            assert saved(loaded, zarr_folder, store) == spelt(state.isel(entity=entities).variables)
