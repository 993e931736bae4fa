"""Runs the benchmark: python -m benchmarks [PART ...] [--largest N] [--out DIR]."""

import argparse
import json
import multiprocessing
import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from .pinned import WORKLOADS, measure


def _machine() -> str:
    import jax

    about = Path("/proc/cpuinfo").read_text()
    name = re.search(r"model name\s*: (.*)", about)
    vectors = "AVX-512" if "avx512f" in about else "AVX2" if "avx2" in about else "other vectors"
    return (
        f"{name[1] if name else platform.machine()} with {vectors}, "
        f"{len(os.sched_getaffinity(0))} cores; Python "
        f"{platform.python_version()}, JAX {jax.__version__}; popcycles on "
        f"{jax.devices()[0].device_kind}."
    )


def main() -> None:
    parts = "A B C D reverse noise filter posterior scaling released previous fits".split()
    parts += ["settling", "accuracy"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"gpu, odd, or any of {' '.join(parts)}; by default those"
    )
    parser.add_argument("--largest", type=int, default=10**6, help="members in the largest sweep")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    arguments = parser.parse_args()
    if set(arguments.parts) - {*parts, "gpu", "odd"}:
        parser.error(f"the parts are {' '.join(parts)} gpu odd")
    arguments.out.mkdir(parents=True, exist_ok=True)

    from . import report

    results: dict[str, Any] = {"machine": _machine(), "workloads": {}}
    for name in arguments.parts or parts:
        print(f"Measuring {name} ...", file=sys.stderr, flush=True)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found = pool.submit(measure, name, arguments.largest).result()
        (results["workloads"] if name in WORKLOADS else results)[name] = found
        (arguments.out / "results.json").write_text(json.dumps(results, indent=1))
        report.write(results, arguments.out)
    print(report.table(results))


if __name__ == "__main__":
    main()
