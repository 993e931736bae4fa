"""What the commands do about back ends: they leave GPUs alone, and tell of fallbacks."""

import functools
import sys
from collections.abc import Callable
from typing import Any

from .printing import print_fallback

Command = Callable[..., None]


def sparing_gpus(command: Command, *, always: bool) -> Command:
    """`command`, with JAX kept from opening a GPU if its options choose the CPU, or `always`.

    JAX otherwise takes some memory on every GPU that it finds, even to run nothing there.
    """

    @functools.wraps(command)
    def run(**options: Any) -> None:
        import jax

        device = options.get("device")
        on_cpu = device == "cpu" or (device is None and options.get("backend") == "kernel")
        if (always or on_cpu) and not jax.config.jax_platforms:  # type: ignore[attr-defined]
            jax.config.update("jax_platforms", "cpu")
        command(**options)

    return run


def telling_fallbacks(command: Command) -> Command:
    """`command`, followed by a note on standard error if any of its runs left the kernel."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        from ensemble.backends import noting_fallbacks

        with noting_fallbacks() as fallbacks:
            command(**options)
        print_fallback(fallbacks.text, sys.stderr)

    return run
