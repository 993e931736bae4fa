"""Refuses a model that draws with `numpy.random` or `random`.

A model is traced once, so such a draw would be made once, and would stay the same at every step of
every run. Nothing in the traced program shows that, so we trace twice and compare.
"""

import inspect
import pickle
import random
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ._errors import ModelError

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def require_repeatable(functions: Iterable[Any], trace: Callable[[], str], first: str) -> None:
    """`trace` describes the traced functions, and has just given `first`."""
    generators = [x for function in functions for x in _generators_near(function)]
    before = _states(generators)
    if trace() == first and (_states(generators) == before or _is_coincidence(generators, trace)):
        return
    raise ModelError(
        "The model gives other numbers each time that it is called, as when it draws with "
        "numpy.random or random. Such a draw would be made only once, and then used at every "
        "step. For noise in equations, use `noise=`. In a map, add a fifth argument, `key`, and "
        "draw with jax.random.normal(key) or ensemble.draws. For a fixed random table, draw it "
        "outside the function."
    )


def _is_coincidence(generators: list[Any], trace: Callable[[], str]) -> bool:
    """Another thread may have drawn at that moment. It is unlikely to do so during every trace."""
    for _ in range(3):
        before = _states(generators)
        trace()
        if _states(generators) == before:
            return True
    return False


def _generators_near(function: Any) -> Iterator[Any]:
    """Those that the function names. A draw of 0 or 1 may well be the same in two traces."""
    if inspect.isfunction(function):
        try:
            seen = inspect.getclosurevars(function)
        except ValueError:  # it names a variable that has no value yet
            return
        named = [*seen.globals.values(), *seen.nonlocals.values(), *(function.__defaults__ or ())]
        yield from (
            x for x in named if isinstance(x, _GENERATORS) and type(x) is not random.SystemRandom
        )


def _states(generators: list[Any]) -> bytes:
    return pickle.dumps([np.random.get_state(), random.getstate(), generators])  # noqa: NPY002
