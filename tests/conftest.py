import contextlib
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

DATA = Path(os.environ.get("POPCYCLES_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="use a real GPU, and no stand-in")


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
