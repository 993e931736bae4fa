"""Warnings that a model's traced program calls for, before any run of it."""

import warnings
from collections.abc import Iterator

import numpy as np

from ._errors import AccuracyWarning
from ._forcing import forcing_of
from ._limits import unlinked_flow
from ._model import Model
from ._parts import Values
from ._traits import traits


def warn_before_run(model: Model, values: Values, step: float | None) -> None:
    """`values` has a number or an array for each parameter. `step` is the caller's longest."""
    for message in (*_of_forcing(model, step), *_of_noise(model), *_of_starts(model, values)):
        warnings.warn(message, AccuracyWarning, stacklevel=4)


def _of_forcing(model: Model, step: float | None) -> Iterator[str]:
    if model.discrete:
        return
    if step is None and (reason := forcing_of(model).why_unexamined):
        yield (
            f"{model.name} may have an event that is briefer than a step, and the solver cannot "
            f"look for one, because {reason}. Give a `step` that is shorter than the briefest "
            "event, or work out what depends on the time alone before that point."
        )
    if forcing_of(model).has_instant:
        yield (
            f"{model.name} compares the time with ==, which holds only for an instant. A rate that "
            "acts for an instant changes nothing. For a sudden change, use a Pulse."
        )


def _of_noise(model: Model) -> Iterator[str]:
    if pair := unlinked_flow(model):
        losing, gaining = pair
        yield (
            f"The noise of {losing} and of {gaining} have opposite signs, but each is a draw of "
            "its own, so their total is not kept. To move animals between them, name one source "
            f"for both: {{{losing!r}: {{'flow': -g}}, {gaining!r}: {{'flow': g}}}}."
        )


def _of_starts(model: Model, values: Values) -> Iterator[str]:
    for state, level in model.extinct_below.items():
        start = np.min(values[f"{state}_0"])
        is_lost = start <= np.max(values[level] if isinstance(level, str) else level)
        index = model.states.index(state)
        may_return = traits(model).supplied[index] and not traits(model).logged[index]
        if is_lost and may_return:
            yield (
                f"{state} starts at or below its `extinct_below`, so it is lost at time 0, and no "
                "later inflow or release can bring it back. Start it above that level, or leave it "
                "out of `extinct_below`."
            )
