"""Large panels are worked on in parts. Forced on small ones, the parts give the same answers."""

import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import rsi_seq as rsi
from rsi_seq.panel import chunks
from rsi_seq.panel.columns import variable_of
from rsi_seq.tracking.engine import blockwise
from tests.synthetic import assert_same, book, draw

dask = pytest.importorskip("dask")
SEEDS = st.integers(0, 99)


@settings(max_examples=15)
@given(SEEDS, st.integers(1, 30), st.integers(1, 12), st.integers(1, 600), st.integers(0, 30))
def test_blocks_of_any_size_give_what_the_whole_array_does(seed, entities, fewest, most, chunk):
    whole = draw(seed, entities, 3, 2, missing=0)[0]
    cells = whole.chunk(period=1, entity=chunk) if chunk else whole
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blockwise, "_CELLS", 1)
        patch.setattr(blockwise, "_FEWEST", fewest)
        patch.setattr(blockwise, "_BYTES", most)
        sums = blockwise.map_entities(lambda b: b.signal.sum("rule").values, cells, {"period": 3})
        found = blockwise.summarise_entities(lambda block: block, cells)
    np.testing.assert_array_equal(sums, whole.signal.sum("rule"))
    joined = xr.concat(found, "entity")
    np.testing.assert_array_equal(joined.signal, whole.signal)
    np.testing.assert_array_equal(joined.position, range(entities))


@settings(max_examples=6)
@given(SEEDS, st.integers(8, 30), st.integers(2, 9), st.booleans())
def test_chunks_of_any_size_are_tracked_as_in_memory(seed, chunk, piece, fits):
    """Whether or not what the formulas give fits in memory."""
    panel = draw(seed, 30, 3, 2)[0].assign(turnover=("entity", np.arange(30.0)))
    rules = book(2, applies="turnover > 4", silence=0.3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rsi_seq.tracking.engine.chunked._SLICE", piece)
        patch.setattr("distributed.system.MEMORY_LIMIT", 1e12 if fits else 0)
        lazy = rsi.track(panel.chunk(period=1, entity=chunk), rules, 0.3, False).compute()
    assert_same(rsi.track(panel, rules, 0.3, False), lazy)


def test_dask_works_without_its_cluster_package(monkeypatch):
    assert chunks.fits_in_memory(1)
    for name in ("dask.distributed", "distributed.system"):
        monkeypatch.setitem(sys.modules, name, None)
    assert not chunks.fits_in_memory(1)
    assert not chunks.on_cluster()
    panel = draw(0, 20, 2)[0]
    rules = book(applies="not missing(signal)")
    lazy = rsi.track(panel.chunk(entity=8), rules, 0, False).compute()
    assert_same(rsi.track(panel, rules, 0, False), lazy)


def test_a_chunk_holds_the_very_objects_of_the_whole():
    cells = np.array(["a", None, np.nan, "b"], object)
    data = xr.Dataset({"office": variable_of(["entity"], cells)})
    for whole in (data, data.chunk(entity=2)):
        parts = dask.compute(*chunks.chunks_of(whole, (2, 2)))
        assert [repr(x) for part in parts for x in part.office.values] == list(map(repr, cells))
