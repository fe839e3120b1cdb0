"""Samples of entities that depend on their identifiers alone, and never on their order."""

import hashlib

import numpy as np
import pandas as pd


def shuffled(labels: pd.Index, key: str | None = None) -> np.ndarray:
    """The labels' positions in a random order that is fixed by `key`.

    Each label is placed by a hash of itself, so any first part of the order is a random sample.
    """
    keyed = {} if key is None else {"hash_key": hashlib.sha256(key.encode()).hexdigest()[:16]}
    hashes = pd.util.hash_array(labels.to_numpy(dtype=object), categorize=False, **keyed)
    return np.argsort(hashes)


def sampled(labels: pd.Index, size: int) -> np.ndarray:
    """The positions of at most `size` labels, in rising order, which Dask reads best."""
    return np.sort(shuffled(labels)[:size])
