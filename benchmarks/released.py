"""This checkout beside releases 0.1 and 0.2, which come from git's history and need JAX 0.10."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

RELEASES = {"0.1": "0cb9039", "0.2": "5b8b1a5"}
_ROOT = Path(__file__).parents[1]

Seconds = dict[str, float]


def compare() -> dict[str, Seconds]:
    """Probes and sweeps."""

    def work(tree: Path, empty_cache: Path) -> Seconds:
        probe = ["-m", "popcycles", "probe", "lemming-stoat"]
        seconds = {f"A {x} probe": _run(probe, tree, empty_cache)[0] for x in ("first", "second")}
        script = [str(_ROOT / "benchmarks" / "textbook.py")]
        return seconds | json.loads(_run(script, tree, empty_cache, pinned=True)[1])

    return _in_turns(work, 2)


def workloads() -> dict[str, Seconds]:
    """Workloads A to D on one core, beside release 0.2."""

    def work(tree: Path, empty_cache: Path) -> Seconds:
        script = [str(_ROOT / "benchmarks" / "ours_alone.py")]
        return json.loads(_run(script, tree, empty_cache, pinned=True)[1])

    return _in_turns(work, 2, release="0.2")


def fits() -> dict[str, Seconds]:
    """Whole commands on all cores, each with an empty cache."""

    def fit(model: str, target: str, least: int) -> Callable[[Path, Path], Seconds]:
        def work(tree: Path, empty_cache: Path) -> Seconds:
            line = f"-m popcycles fit {model} --target {target} --free all --json"
            seconds, printed = _run(line.split(), tree, empty_cache)
            if json.loads(printed)["matched"] < least:
                raise RuntimeError(f"The fit of {model} met fewer than {least} probes.")
            return {f"A first fit of {model} to {target}": seconds}

        return work

    def demo(tree: Path, empty_cache: Path) -> Seconds:
        line = ["-m", "popcycles", "demo", "--out", f"{empty_cache}-demo"]
        return {"A first demo": _run(line, tree, empty_cache)[0]}

    found = _in_turns(fit("kluane-lcg", "kluane", 12), 2) | _in_turns(demo, 2)
    return found | _in_turns(fit("barrow", "greenland", 4), 1)


def _in_turns(
    work: Callable[[Path, Path], Seconds], rounds: int, release: str = "0.1"
) -> dict[str, Seconds]:
    """The best seconds of each piece of the work, "then" and "now"."""
    found: dict[str, Seconds] = {}
    with tempfile.TemporaryDirectory() as folder:
        old = Path(folder, "release")
        old.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASES[release]], cwd=_ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        for turn in range(rounds):
            for label, tree in (("then", old), ("now", _ROOT)):
                for piece, each in work(tree, Path(folder, f"{label}-{turn}")).items():
                    best = found.setdefault(piece, {})
                    best[label] = min(each, best.get(label, each))
    return found


def _run(arguments: list[str], tree: Path, cache: Path, pinned: bool = False) -> tuple[float, str]:
    settings = {"PYTHONPATH": str(tree), "JAX_COMPILATION_CACHE_DIR": str(cache)}
    settings |= {"JAX_ENABLE_COMPILATION_CACHE": "true"}
    one_core = ["taskset", "-c", str(min(os.sched_getaffinity(0)))] * pinned
    began = time.perf_counter()
    command = [*one_core, sys.executable, "-P", *arguments]
    printed = subprocess.check_output(command, env=os.environ | settings, text=True)
    return time.perf_counter() - began, printed
