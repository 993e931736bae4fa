"""Turns an exception from a user's function into the line at fault and a remedy."""

import contextlib
import inspect
import linecache
import os
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import jax

from ._errors import ModelError, unknown

if TYPE_CHECKING:
    from ._model import Model

_LIBRARIES = (
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    os.path.dirname(os.path.dirname(jax.__file__)) + os.sep,
    sysconfig.get_path("stdlib") + os.sep,
)


def pointing_at(function: Callable[..., Any], problem: str) -> ModelError:
    """An error about what `function` returned, placed at its last `return`."""
    try:
        lines, first = inspect.getsourcelines(function)
        returns = [i for i, line in enumerate(lines) if line.lstrip().startswith("return")]
        return ModelError(_place(inspect.getfile(function), first + max(returns or [0])) + problem)
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        return ModelError((_place(code.co_filename, code.co_firstlineno) if code else "") + problem)


@contextlib.contextmanager
def explained(model: "Model", function: Callable[..., Any], arguments: str) -> Iterator[None]:
    """Explain whatever goes wrong while `function(arguments)` is traced."""
    try:
        yield
    except Exception as error:
        frame = users_frame(error)
        if frame is None:
            hint = f" It is called as f({arguments})." if isinstance(error, TypeError) else ""
            raise pointing_at(function, f"{error}.{hint}") from error
        place = _place(frame.filename, frame.lineno or 0)
        raise ModelError(place + _remedy(model, error, _expression(frame))) from error


def users_frame(error: BaseException) -> traceback.FrameSummary | None:
    """The innermost frame of `error` that lies outside the libraries."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not f.filename.startswith((*_LIBRARIES, "<frozen"))]
    return own[-1] if own else None


def _place(filename: str, line: int) -> str:
    text = linecache.getline(filename, line).strip()
    return f"{filename}:{line}\n" + (f"    {text}\n" if text else "")


def _expression(frame: traceback.FrameSummary) -> str:
    line = linecache.getline(frame.filename, frame.lineno or 0).encode()
    return line[frame.colno : frame.end_colno].decode(errors="replace")


def _remedy(model: "Model", error: Exception, expression: str) -> str:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return (
            "Python's `if`, `and`, `or`, `min` and `max` cannot act on a state, a parameter or "
            "time, which are traced. Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum. "
            "For a switch in time, use `seasons`."
        )
    if isinstance(error, jax.errors.TracerArrayConversionError):
        return (
            "numpy cannot act on a state, a parameter or time, which are traced. "
            "Write `import jax.numpy as jnp`, and jnp in place of np."
        )
    if isinstance(
        error, jax.errors.ConcretizationTypeError | jax.errors.TracerIntegerConversionError
    ):
        return (
            "`math`, float(), int() and range() cannot act on a state, a parameter or time, which "
            "are traced. Write `import jax.numpy as jnp`, and use jnp.exp, jnp.floor and so on."
        )
    if isinstance(error, KeyError) and error.args:
        return _missing_key(model, error.args[0], expression)
    if isinstance(error, AttributeError) and isinstance(error.obj, dict):
        return f"States and parameters are dicts. Write [{error.name!r}], not .{error.name}."
    return f"{type(error).__name__}: {error}"


def _missing_key(model: "Model", key: Any, expression: str) -> str:
    states, params = list(model.state_shapes), [*model.param_shapes, *model.seasons, *model.choices]
    params += model.covariates
    holder = expression.rpartition("[")[0]
    if not isinstance(key, str):
        return f"Entries are found by name, not by {key!r}. The states are: {', '.join(states)}."
    if holder == "past" or (key in params and holder != "y"):
        if key in states:
            delay = model.delays[0] if model.delays else "tau"
            return f"Name the delay first: past[{delay!r}][{key!r}]."
        if key in params:
            return f"{key!r} is not declared as a delay. Pass delays={(*model.delays, key)!r}."
        return unknown("delay", key, model.delays) + " A delay is a parameter named in `delays`."
    if key in params:
        return f"{key!r} is a parameter, not a state. Write p[{key!r}]."
    if key in states:
        return f"{key!r} is a state, not a parameter. Write y[{key!r}]."
    if holder == "p":
        return unknown("parameter", key, params) + " A new one goes in `params`."
    if holder == "y" or holder.startswith("past"):
        return unknown("state", key, states) + " A new one goes in `initial`."
    return unknown("name", key, [*states, *params])
