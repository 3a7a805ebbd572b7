import atexit
import gc
import os
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import settings

# Two virtual devices, so that every test goes through the sharded path on any machine.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
os.environ.setdefault("MPLBACKEND", "Agg")
# The workers and the processes that tests start share one compilation cache, which is not the user's.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jeeg-tests-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
# Nor are the user's cached trials used, or pushed out.
os.environ["JEEG_CACHE_DIR"] = tempfile.mkdtemp(prefix="jeeg-tests-")
atexit.register(shutil.rmtree, os.environ["JEEG_CACHE_DIR"], ignore_errors=True)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # lowering would copy a traceback to every operation
# The data is tiny, so nearly all the time would go into optimising machine code.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# XLA's older code generator compiles them faster still. Later releases lack it, and abort on the flag.
if version("jaxlib").startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

# Tracing makes millions of small objects, and the collector would go through all of them again and again.
gc.set_threshold(100_000, 20, 100)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings; a test that needs it is skipped where it is absent."""
    folder = Path(os.environ.get("JEEG_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real recordings: set JEEG_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def arithmetic(real_data):
    import jeeg

    return jeeg.load(real_data / "eegmat", "eegmat", subjects=[0, 1, 3, 4])


@pytest.fixture
def cli(capsys, caplog, tmp_path, monkeypatch):
    """Runs the command line in an empty folder: (exit code, output, errors)."""
    from jeeg.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run
