import os
from pathlib import Path

import pytest
from hypothesis import settings

# Two virtual devices, so that every test goes through the sharded path on any machine.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings; a test that needs it is skipped where it is absent."""
    folder = Path(os.environ.get("JEEG_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real recordings: set JEEG_DATA to their folder")
    return folder
