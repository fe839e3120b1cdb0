"""What analysis may ask of entities, against plain answers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit

import rsi_seq as rsi
from rsi_seq.core import filtering, quadrature
from rsi_seq.tracking import entities, results
from rsi_seq.tracking.entities import Status


@pytest.fixture(scope="module")
def result():
    return rsi.track(rsi.simulate("togo", entities=60)[0], rsi.scenario_rulebook(), estimate=False)


@pytest.mark.parametrize("shape", [(7,), (7, 5), (1, 3), (6, 2, 4)])
def test_last_known_values_are_those_of_pandas(shape):
    rng = np.random.default_rng(0)
    values = rng.normal(size=shape)
    known = rng.random(shape) < 0.4
    gappy = np.where(known, values, np.nan)
    expected = pd.DataFrame(gappy.reshape(len(gappy), -1)).ffill().to_numpy().reshape(shape)
    for given in (gappy,), (values, known):
        np.testing.assert_array_equal(entities.forward_filled(*given), expected)
        np.testing.assert_array_equal(entities.last_known(*given), expected[-1])
    position = entities.last_position(known)
    found = np.where(position < 0, np.nan, np.take_along_axis(values, position, 0))
    np.testing.assert_array_equal(found, expected)


def test_a_nil_return_is_due_and_not_silent():
    signal = np.array([np.nan, 0.5, np.nan, np.nan])
    columns = {"signal": signal, "applies": [False, True, True, True], "nil": [0, 0, 0, 1]}
    status = entities.status_of(xr.Dataset({k: ("entity", v) for k, v in columns.items()})).values
    assert status.tolist() == [Status.NOT_DUE, Status.EXPECTED, Status.EXPECTED, Status.NIL]
    assert entities.is_due(status).tolist() == [False, True, True, True]
    assert entities.is_silent(signal, status).tolist() == [False, False, True, False]


@pytest.mark.parametrize("compiled_from", [1, 5_000])
def test_a_replay_ends_in_the_state_that_tracking_left(result, monkeypatch, compiled_from):
    monkeypatch.setattr(filtering, "_COMPILED", compiled_from)
    for k, model in enumerate(results.models_of(result)):
        *_, last = entities.replay(result, model)
        kept = [row[k] for row in results.state_of(result)]
        np.testing.assert_allclose(last.updated, kept, atol=1e-10)


def test_a_sample_depends_on_identifiers_alone(result):
    sample = entities.sample_entities(result, 20)
    turned = result.isel(entity=slice(None, None, -1)).chunk(entity=25)
    assert sample.sizes["entity"] == 20
    assert sample["signal"].equals(entities.sample_entities(turned, 20)["signal"].compute())
    assert entities.sample_entities(result, 5).equals(sample.isel(entity=slice(5)))


def test_the_quadrature_gives_the_mean_of_a_share():
    exact = stats.norm(0.7, 1.5).expect(expit)
    assert quadrature.mean(expit(0.7 + 1.5 * quadrature.DEVIATES)) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("positions", [[41, 3, 59, 3, 20], [0], []])
def test_entities_loaded_from_chunks_are_those_selected_in_memory(result, positions):
    positions = np.array(positions, int)
    chunked = result.chunk(period=1, entity=25)
    found = entities.load_entities(chunked, positions)
    xr.testing.assert_identical(found, result.isel(entity=positions))
    assert not any(variable.chunks for variable in found.variables.values())
