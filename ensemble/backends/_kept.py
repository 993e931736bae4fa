"""Keeps compiled programs between processes, wherever JAX keeps its own.

JAX's cache spares the compiling, but finds an entry only after tracing the whole program again,
which takes longer than most runs. This one is keyed by the model's traced equations instead.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax._src.config import persistent_cache_min_compile_time_secs
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from ..definition._model import Model
from ..definition._traits import traits
from ..sweeps._files import replacing
from ..sweeps._fingerprint import operations, outline
from ._compile import tunable


def kept(model: Model, purpose: str, compile_it: Callable[[], Any]) -> Any:
    """`compile_it()`, a program for one device that depends on the model and on `purpose` alone."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    # Other models may call code that the traced equations do not show.
    if not (folder and jax.config.values["jax_enable_compilation_cache"] and tunable(model)):
        return compile_it()
    key = (
        purpose,
        operations(model),
        outline(model),
        traits(model),
        model.history is None,
        _setting(),
    )
    path = Path(folder, f"popcycles-{hashlib.sha256(repr(key).encode()).hexdigest()}")
    with contextlib.suppress(Exception):  # absent or damaged: compile it again
        checksum, content = path.read_bytes().split(b"\n", 1)
        if checksum == _checksum(content):
            code, takes, gives = pickle.loads(content)
            return deserialize_and_load(
                code, takes, gives, execution_devices=jax.local_devices()[:1]
            )
    # A program that JAX has loaded from its own cache cannot be saved again, so keep it out.
    with persistent_cache_min_compile_time_secs(float("inf")):
        program = compile_it()
    with contextlib.suppress(OSError, jax.errors.JaxRuntimeError):  # keeping it is only a saving
        content = pickle.dumps(serialize(program))
        with replacing(path) as partial:
            partial.write_bytes(_checksum(content) + b"\n" + content)
    return program


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


@functools.cache
def _setting() -> str:
    """All else that the machine code depends on: this package, JAX and the processor."""
    parts = [
        jax.__version__,
        jaxlib.__version__,
        platform.machine(),
        os.environ.get("XLA_FLAGS", ""),
    ]
    parts += [
        path.read_text(encoding="utf-8")
        for path in sorted(Path(__file__).parents[1].rglob("_*.py"))
    ]
    try:
        parts += re.findall(r"(?:flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text())[:1]
    except OSError:
        parts.append(platform.node())
    return _checksum("\n".join(parts).encode()).decode()
