import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.pop("RSI_SEQ_LANGUAGE", None)
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data and samples, which the repository does not hold."""
    folder = Path(os.environ.get("RSI_SEQ_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("third-party data is absent: set RSI_SEQ_SHARED to its folder")
    return folder
