"""Where compiled code is kept between processes."""

import contextlib
import os
from pathlib import Path

import jax


def cache_folder() -> Path | None:
    """JAX's own folder if the user has named one, or else ours. None if there is none to use."""
    if not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return None
    named = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    with contextlib.suppress(OSError, RuntimeError):  # without a home to write in, just compile
        if named is None:
            home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
            named = home / "popcycles" / "compiled"
        if named and "://" not in str(named):
            Path(named).mkdir(mode=0o700, parents=True, exist_ok=True)
            return Path(named)
    return None


def keep_xla_code() -> None:
    """Have JAX keep what it compiles from now on, unless the user has said where or whether."""
    unset = jax.config.jax_compilation_cache_dir is None  # type: ignore[attr-defined]
    if unset and (folder := cache_folder()) and os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
