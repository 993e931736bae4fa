"""This checkout beside release 0.1, which is taken from git's history and needs JAX 0.10."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RELEASE = "0cb9039"
_ROOT, _ROUNDS = Path(__file__).parents[1], 2


def compare() -> dict[str, dict[str, float]]:
    """The best seconds of each piece of work, "then" and "now". The two take turns."""
    found: dict[str, dict[str, float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        old = Path(folder, "release")
        old.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=_ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        for turn in range(_ROUNDS):
            for label, tree in (("then", old), ("now", _ROOT)):
                cache = Path(folder, f"{label}-{turn}")  # empty, so that the first probe compiles
                probe = ["-m", "popcycles", "probe", "lemming-stoat"]
                seconds = {
                    f"A {which} probe": _run(probe, tree, cache)[0] for which in ("first", "second")
                }
                script = [str(_ROOT / "benchmarks" / "textbook.py")]
                seconds |= json.loads(_run(script, tree, Path(folder, label), pinned=True)[1])
                for work, each in seconds.items():
                    best = found.setdefault(work, {})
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
