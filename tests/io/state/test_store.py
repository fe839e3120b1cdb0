"""What is saved is what is loaded, in either format."""

import datetime as dt
import functools
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.io.state import format as store_format
from rsi_seq.io.state.store import load, save
from rsi_seq.panel.columns import variable_of
from rsi_seq.tracking.track import track
from rsi_seq.tracking.update import update

CELL = ("period", "entity", "rule")
ENTITIES = ("A1", "A2", "007", "NA", "Société", "日本", " ", "=1+1")
both_formats = pytest.mark.parametrize("name", ["state.nc", "state.zarr"])


def panel_of(*years, entities=ENTITIES, rules=("vat", "impôt")):
    random = np.random.default_rng(years)
    signal = random.uniform(0.1, 0.9, (len(years), len(entities), len(rules)))
    signal[random.random(signal.shape) < 0.2] = np.nan
    labels = ([str(year) for year in years], entities, rules)
    coords = {dim: np.array(texts, dtype=object) for dim, texts in zip(CELL, labels, strict=True)}
    return xr.Dataset({"signal": (CELL, signal)}, coords)


@functools.cache
def _tracked():
    return track(panel_of(2021, 2022))


def tracked():
    return _tracked().copy(deep=True)


def slim(monkeypatch):
    """One variable of each shape, let through as a result, since Zarr takes time over each."""
    monkeypatch.setattr("rsi_seq.io.state.store.check_result", lambda result: None)
    result = tracked()[["c_mean", "c_sd", "applies", "phi_mean", "rho"]]
    return result.assign(size=("entity", np.arange(8.0)))


@pytest.fixture
def result(monkeypatch):
    return slim(monkeypatch)


def assert_same(actual, expected):
    xr.testing.assert_identical(actual, expected)
    assert {name: v.dtype for name, v in actual.variables.items()} == {
        name: v.dtype for name, v in expected.variables.items()
    }


def round_trip(result, path):
    save(result, path)
    loaded = load(path).compute()
    assert_same(loaded, result)
    return loaded


def objects(*values):
    return np.fromiter(values, object)


@both_formats
def test_a_result_comes_back_identical_and_free_of_encoding(tmp_path, name):
    result = tracked()
    loaded = round_trip(result, tmp_path / "Données d'été" / "日本 [1]" / name)
    assert_same(result, tracked())
    assert not result.encoding
    assert not any(variable.encoding for variable in loaded.variables.values())
    assert loaded["c_mean"].sel(entity="007", period="2022").size == 2


@both_formats
def test_attributes_of_entities_keep_any_type_and_name(tmp_path, name, result):
    days = pd.to_datetime(["2020-01-01", None, *["2024-02-29 12:00:00"] * 6], format="ISO8601")
    columns = {
        "mixed": objects(1, 2.5, True, "x", dt.date(2020, 1, 1), Decimal("1.10"), b"\xff", days[0]),
        "fixed": np.array(ENTITIES),
        "category": pd.Categorical(["b", "a", None, "b"] * 2, ["c", "b", "a"], ordered=True),
        "band": pd.cut(np.arange(8.0), [0, 3, 9]),
        "count": pd.array([1, None] * 4, dtype="Int64"),
        "huge": pd.array([2**62 + 1, None] * 4, dtype="Int64"),
        "quarter": pd.period_range("2020Q1", periods=8, freq="Q"),
        "date": days.to_numpy("datetime64[ns]"),
        "never": np.full(8, "9999-12-31", "datetime64[s]"),
        "zoned": days.tz_localize("Europe/Paris"),
        "delay": days - days[0],
        "small": np.arange(8, dtype=np.uint8),
        "default fill": np.full(8, 9.969209968386869e36),
    }
    names = ["CA / an", "%", "-x ", "é", "e\u0301", "Size", "__x", "", "n" * 300, "zarr.json", 7]
    columns |= {name: np.arange(8) + n for n, name in enumerate(names)}
    result = result.assign({name: ("entity", values) for name, values in columns.items()})
    result["bureau"] = (("period", "entity"), objects(*"ab" * 7, "", None).reshape(2, 8))
    result["by cell"] = (CELL, np.full((2, 8, 2), "Lomé", dtype=object))
    result = result.assign_coords({"n° fiscal": ("entity", list("abcdefgh")), "no season": []})
    result["memo"] = (("period", "entity"), objects(*"ab" * 7, "", "é" * 500).reshape(2, 8))
    loaded = round_trip(result.assign(remark="one text"), tmp_path / name)
    assert list(loaded["mixed"].values) == list(columns["mixed"])
    assert loaded["huge"].variable.data[0] == 2**62 + 1


@both_formats
def test_each_kind_of_missing_value_stays_itself(tmp_path, name, result):
    # xarray finds pd.NA unequal to itself, so these are compared by other means.
    texts = objects("a", "", None, np.nan, pd.NA, "a\0b", "\r\n", "json:null")
    flags = pd.array([True, False, None, True] * 2, dtype="boolean")
    text = variable_of(["entity"], texts)
    save(result.assign(text=text, flag=("entity", flags)), tmp_path / name)
    loaded = load(tmp_path / name)
    assert list(map(repr, loaded["text"].values)) == list(map(repr, texts))
    pd.testing.assert_extension_array_equal(loaded["flag"].data, flags)


@both_formats
def test_attrs_keep_any_type_and_change_no_value(tmp_path, name, result):
    attrs = {"none": None, "yes": True, "dict": {1: (2, [None]), "a": {}}, "empty": "", "int": 3}
    attrs |= {"a/b": "é", "big": 2**70, "one": [1], "inf": np.inf, "_FillValue": 0, "NAME": "x"}
    attrs |= {"nul": "a\0b", "undecodable": "\udce9"}
    attrs |= {"units": "days since 2020", "scale_factor": 2.0, "dtype": "bool", "coordinates": "a"}
    result = result.assign_attrs(attrs)
    result["age"] = ("entity", np.arange(8), attrs)
    result["born"] = ("entity", np.zeros(8, "datetime64[s]"), {"units": "date", "calendar": "x"})
    loaded = round_trip(result, tmp_path / name)
    for key, value in attrs.items():
        assert repr(loaded.attrs[key]) == repr(loaded["age"].attrs[key]) == repr(value)


@both_formats
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: r.assign_attrs(hook=print), "attribute 'hook'"),
        (lambda r: r.assign(hook=("entity", objects(*[print] * 8))), "variable 'hook'"),
        (lambda r: r.assign(wave=1j), "variable 'wave'"),
    ],
)
def test_what_cannot_be_saved_is_named_and_changes_nothing(tmp_path, name, result, spoil, message):
    save(result, tmp_path / name)
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(RsiError, match=message):
        save(spoil(result), tmp_path / name)
    assert sorted(tmp_path.rglob("*")) == before
    assert_same(load(tmp_path / name), result)


def test_only_a_result_is_saved(tmp_path):
    with pytest.raises(RsiError):
        save(panel_of(2021), tmp_path / "state.nc")
    assert not (tmp_path / "state.nc").exists()


def test_a_new_period_and_a_longer_id_join_a_loaded_state(tmp_path):
    path = tmp_path / "state.nc"
    save(track(panel_of(2021, entities=("A1", "A2"))), path)
    loaded = round_trip(update(load(path), panel_of(2022, entities=("A100", "A1"))), path)
    assert list(loaded["entity"].values) == ["A1", "A2", "A100"]
    assert list(loaded["period"].values) == ["2021", "2022"]


def test_gaps_in_a_reindexed_boolean_do_not_become_true(tmp_path):
    path = tmp_path / "state.nc"
    save(tracked().assign(audited=("entity", np.zeros(8, bool))), path)
    loaded = round_trip(load(path).reindex(entity=objects(*ENTITIES, "new")), path)
    assert np.isnan(loaded["audited"].sel(entity="new"))


def test_plain_xarray_reads_a_state_and_can_copy_it(tmp_path):
    result = tracked().assign(born=("entity", np.array(["2020-03-01", "NaT"] * 4, "M8[s]")))
    result["office"] = (("period", "entity"), np.full((2, 8), "Lomé", dtype=object))
    save(result, tmp_path / "state.nc")
    plain = xr.load_dataset(tmp_path / "state.nc")
    xr.testing.assert_equal(plain, result)
    assert plain.attrs["rsi_seq_format"] == store_format.FORMAT
    assert json.loads(plain.attrs["rulebook"]) == json.loads(result.attrs["rulebook"])
    assert plain["c_mean"].attrs == result["c_mean"].attrs
    plain.drop_vars("born").to_netcdf(tmp_path / "copy.nc")
    assert_same(load(tmp_path / "copy.nc"), result.drop_vars("born"))


def test_an_older_format_is_migrated(tmp_path, monkeypatch):
    save(tracked(), tmp_path / "state.nc")
    monkeypatch.setitem(store_format.MIGRATIONS, store_format.FORMAT, lambda s: s.assign(added=2))
    monkeypatch.setattr(store_format, "FORMAT", store_format.FORMAT + 1)
    assert load(tmp_path / "state.nc")["added"] == 2


def test_long_columns_of_text_come_back_for_plain_xarray_too(tmp_path, result, monkeypatch):
    monkeypatch.setattr("rsi_seq.io.state.netcdf_file._FEW_TEXTS", 3)
    result["office"] = ("entity", objects(*["Lomé", ""] * 4))
    round_trip(result, tmp_path / "state.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "state.nc"), result)
