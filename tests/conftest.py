import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from tests.support import fields

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    """Give each worker its own cores, or its threads would spin while the other's have them."""
    if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
        cores, workers = sorted(os.sched_getaffinity(0)), os.environ["PYTEST_XDIST_WORKER_COUNT"]
        own = cores[int(worker.removeprefix("gw")) % len(cores) :: int(workers)]
        os.sched_setaffinity(0, own)


@pytest.fixture(scope="module")
def unoptimised():
    """Compile with no optimising, for a file of many small functions that run once each."""
    import jax

    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(scope="session", autouse=True)
def _shared_compilation_cache(tmp_path_factory):
    """Compiling is most of the suite's time, so workers and subprocesses share a cache."""
    import jax

    base = tmp_path_factory.getbasetemp()
    folder = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "jax-cache")
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(scope="session")
def piper():
    folder = Path(os.environ.get("PCPJAX_PIPER", Path(__file__).parents[2] / "shared" / "piper"))
    if not (folder / "v11acs_GC.csv").exists():
        pytest.skip(
            "needs the PIPER catalogues: 'pcpjax fetch piper DIR', then set PCPJAX_PIPER=DIR"
        )
    return folder


@pytest.fixture(scope="session")
def result():
    """A fit of a small field with one plain UDG."""
    import pcpjax as pcp

    return pcp.fit(fields.clumped(), seed=1)


@pytest.fixture
def run(capsys):
    """Run the command line in this process. Gives the exit code, stdout and stderr."""
    from pcpjax._cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code or 0, *capsys.readouterr())

    return run
