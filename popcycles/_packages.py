"""Our packages have plain names, which a user's own fitting.py or ensemble.py may share."""

import importlib
import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from typing import Any

_HOME = Path(__file__).resolve().parents[1]


def own_package(name: str) -> Any:
    """Import it. A file that hides it is named, and is not run."""
    loaded = sys.modules.get(name)
    if loaded is None:
        origin = getattr(importlib.util.find_spec(name), "origin", None)
    else:
        origin = getattr(loaded, "__file__", None)
    if origin and Path(origin).resolve() != (_HOME / name / "__init__.py").resolve():
        raise ImportError(
            f"{origin} hides the package `{name}`, which is part of popcycles. Rename it, and "
            "start Python again."
        )
    return importlib.import_module(name)


class OwnPackages:
    """In `sys.meta_path`, it finds ours first. That is for a process that is all our own."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> Any:
        ours = name in ("ensemble", "fitting")
        return importlib.machinery.PathFinder.find_spec(name, [str(_HOME)]) if ours else None
