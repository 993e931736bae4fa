"""Warnings that a model's traced program calls for, before any run of it."""

import warnings

from ._errors import AccuracyWarning
from ._forcing import forcing_of
from ._limits import unlinked_flow
from ._model import Model


def warn_before_run(model: Model, step: float | None) -> None:
    """`step` is the longest that the caller allows, if any."""
    if step is None and not model.discrete and (reason := forcing_of(model).hidden):
        message = (
            f"{model.name} may have an event that is briefer than a step, and the solver cannot "
            f"look for one, because {reason}. Give a `step` that is shorter than the briefest "
            "event, or work out what depends on the time alone before that point."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    if pair := unlinked_flow(model):
        losing, gaining = pair
        message = (
            f"The noise of {losing} and of {gaining} have opposite signs, but each is a draw of "
            "its own, so their total is not kept. To move animals between them, name one source "
            f"for both: {{{losing!r}: {{'flow': -g}}, {gaining!r}: {{'flow': g}}}}."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)
