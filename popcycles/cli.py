"""The `popcycles` command."""

import contextlib
import gc
import importlib.metadata
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from ._packages import OwnPackages
from .backends import sparing_gpus, telling_fallbacks
from .commands import (
    demo,
    fit,
    models,
    probe,
    reproduce,
    sensitivity,
    series,
    simulate,
    stability,
    sweep,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (
    demo,
    models,
    simulate,
    probe,
    sweep,
    fit,
    stability,
    sensitivity,
    series,
    reproduce,
):
    command = getattr(module, module.__name__.rpartition(".")[2])
    if module in (simulate, probe, sweep, fit):
        command = sparing_gpus(command, always=module in (simulate, probe))
    if module in (fit, stability, sensitivity):  # the others have it in their own summaries
        command = telling_fallbacks(command)
    app.command(short_help=command.__doc__)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(importlib.metadata.version("popcycles"))
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate, measure and fit population cycles. Start with `popcycles demo`."""


def main() -> None:
    sys.meta_path.insert(0, OwnPackages)  # type: ignore[arg-type]
    _keep_compiled_code()
    gc.set_threshold(100_000)  # importing and tracing make many objects, and little garbage
    if isinstance(sys.stdout, io.TextIOWrapper):  # a user's names may not suit the terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning
    try:
        app(prog_name="popcycles")
    except OSError as error:
        _refuse(f"{error.strerror}: {error.filename}" if error.filename else str(error))
    except ValueError as error:
        from ensemble import InputError

        if not isinstance(error, InputError):
            raise
        _refuse(str(error))


def _refuse(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _keep_compiled_code() -> None:
    """Have JAX keep what it compiles, unless the user has already said where or whether."""
    with contextlib.suppress(OSError, RuntimeError):  # without a home to write in, just compile
        if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
            home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
            (folder := home / "popcycles" / "compiled").mkdir(
                mode=0o700, parents=True, exist_ok=True
            )
            if os.access(folder, os.W_OK):
                os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
