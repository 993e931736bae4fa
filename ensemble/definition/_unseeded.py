"""Refuses a model that draws with `numpy.random` or `random`.

A model is traced once, so such a draw would be made once, and would stay the same at every step of
every run. Nothing in the traced program shows that. So we watch the generators while it is traced.
"""

import contextlib
import functools
import inspect
import pickle
import random
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ._errors import ModelError

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_MAKERS = {"default_rng", "Generator", "RandomState", "Random", "SystemRandom", "urandom"}
_LIBRARIES = ("jax", "numpy", "scipy", "equinox", "ensemble")
_RETRACES = 3  # another thread may draw during one trace, but hardly during each


def require_repeatable(
    functions: Iterable[Any], trace: Callable[[], Any], trace_again: Callable[[], Any]
) -> None:
    """Call `trace`, and refuse if it drew. Both give the traced `Programs` of the `functions`."""
    named = list(_reachable(list(functions)))
    generators = [x for x in named if isinstance(x, _GENERATORS)]
    generators = [x for x in generators if not isinstance(x, random.SystemRandom)]

    def states() -> bytes:
        return pickle.dumps([np.random.get_state(), random.getstate(), generators])  # noqa: NPY002

    before, first = states(), trace()
    makes_one = any(_MAKERS.intersection(x.co_names) for x in named if inspect.iscode(x))
    if states() == before and not makes_one:
        return
    # A function that sets its own seed gives the same numbers each time, and that is no mistake.
    for _ in range(_RETRACES):
        before = states()
        if trace_again().describe() != first.describe():
            break
        if states() == before:
            return
    raise ModelError(
        "The model draws random numbers with numpy.random or random. Such a draw would be made "
        "only once, and then used at every step. For noise in equations, use `noise=`. In a map, "
        "add a fifth argument, `key`, and draw with jax.random.normal(key) or ensemble.draws. "
        "For a fixed random table, draw it outside the function."
    )


def _reachable(waiting: list[Any]) -> Iterator[Any]:
    """What the user's functions name, and what that names in turn."""
    seen = {}  # by identity, and kept alive so that no identity is used twice
    while waiting:
        item = waiting.pop()
        if id(item) not in seen:
            seen[id(item)] = item
            yield item
            waiting.extend(_named_by(item))


def _named_by(item: Any) -> Iterator[Any]:
    if isinstance(item, functools.partial):
        yield from (item.func, *item.args, *item.keywords.values())
    elif inspect.ismethod(item):
        yield from (item.__func__, item.__self__)
    elif inspect.iscode(item):
        yield from filter(inspect.iscode, item.co_consts)
    elif inspect.isfunction(item):
        if not _is_library(item):
            yield from (item.__code__, *(item.__defaults__ or ()))
            codes = _reachable([item.__code__])
            yield from (item.__globals__.get(name) for code in codes for name in code.co_names)
            for cell in item.__closure__ or ():
                with contextlib.suppress(ValueError):  # the variable has no value yet
                    yield cell.cell_contents
    elif isinstance(item, dict | list | tuple):
        yield from list(item.values() if isinstance(item, dict) else item)[:100]
    elif not isinstance(item, types.ModuleType | type):
        own = getattr(item, "__dict__", {})
        yield own.get("__wrapped__") if _is_library(type(item)) else dict(own)


def _is_library(item: Any) -> bool:
    return (item.__module__ or "").partition(".")[0] in _LIBRARIES
