"""Errors and warnings that are addressed to the user."""

import difflib
import operator
from collections.abc import Collection
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class ModelError(InputError):
    """A mistake in the definition of a model."""


class AccuracyWarning(UserWarning):
    """A result is outside the promised accuracy."""


class MemberWarning(UserWarning):
    """Some members failed or did not settle. Their `regime` and `cause` say so too."""


def unknown(kind: str, name: object, valid: Collection[str]) -> str:
    """The message for a name that is not among `valid`, with the nearest one that is."""
    message = f"Unknown {kind} {name!r}."
    near = [v for v in valid if v.lower() == str(name).lower()]
    near += difflib.get_close_matches(str(name), list(valid), n=1)
    if near:
        message += f" Did you mean {near[0]!r}?"
    if not valid:
        return f"{message} There are none."
    shown = list(valid)[:40]
    return f"{message} Choose from: {', '.join(shown)}{', ...' if len(valid) > 40 else ''}."


def require_known(kind: str, names: Collection[str], valid: Collection[str]) -> None:
    """Refuse the first of `names` that is not among `valid`."""
    for name in names:
        if name not in valid:
            raise InputError(unknown(kind, name, valid))


def whole_number(name: str, value: Any, least: int) -> int:
    try:
        if operator.index(value) >= least:
            return operator.index(value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
