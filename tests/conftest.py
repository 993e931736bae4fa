import contextlib
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from ensemble.backends import noting_fallbacks
from ensemble.backends.kernel import _writing

DATA = Path(os.environ.get("POPCYCLES_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="use a real GPU, and no stand-in")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "falls_back(*words): may leave the kernel for a reason with any of these words"
    )


def _refusing_unexpected_fallbacks(item):
    """Both back ends give the same numbers, so only this notices that the kernel has broken."""
    with noting_fallbacks() as fallbacks:
        result = yield
    expected = ["diffrax's solvers"]  # which are never meant for the kernel
    expected += [words for marker in item.iter_markers("falls_back") for words in marker.args]
    for reason in sorted(fallbacks.reasons):
        if not any(words in reason for words in expected):
            pytest.fail(
                f"An unexpected fallback to vmap: {reason} If it is meant, give some of those "
                "words to @pytest.mark.falls_back.",
                pytrace=False,
            )
    return result


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    return (yield from _refusing_unexpected_fallbacks(item))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    return (yield from _refusing_unexpected_fallbacks(item))


@pytest.fixture
def vectors(monkeypatch):
    """A function that has kernels written for vectors of so many bytes, whatever the host has."""

    def forget():
        for cached in (_writing.written, _writing.why_no_kernel):
            cached.cache_clear()

    def choose(size):
        monkeypatch.setattr(_writing, "vector_bytes", lambda: size)
        forget()

    yield choose
    forget()


@pytest.fixture(scope="session", autouse=True)
def compile_cache(tmp_path_factory):
    """One cache for all workers and commands of a run, unless the caller names another."""
    root = tmp_path_factory.getbasetemp()
    folder = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "compiled"
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", folder)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def data():
    if not (DATA / "gpdd_data.rda").exists():
        pytest.skip("the field data are not here; set POPCYCLES_DATA to their folder")
    return DATA


@pytest.fixture
def client():
    """Of a Dask cluster with two worker processes."""
    from distributed import Client, LocalCluster

    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **loopback) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture
def interrupt(monkeypatch):
    """Stops a fit once it has saved so many rounds. Below 0, they count from the last fit's end."""
    from fitting import _progress

    keep, counts = _progress.Progress._keep, {"done": 0, "last": None}

    def counted(progress, *arguments):
        progress._due = 0
        keep(progress, *arguments)
        counts["done"] += progress._save is not None
        if counts["done"] == counts["last"]:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def after(rounds):
        counts.update(done=0, last=rounds if rounds > 0 else counts["done"] + rounds)
        with pytest.raises(KeyboardInterrupt):
            yield
        counts["last"] = None

    monkeypatch.setattr(_progress.Progress, "_keep", counted)
    return after


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process, in an empty folder."""
    from popcycles import cli

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.showwarning", None)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["popcycles", *line.split()])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return subprocess.CompletedProcess(line, stop.value.code, *capsys.readouterr())

    return run
