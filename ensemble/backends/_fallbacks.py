"""Why work left the kernel for vmap, told to whoever is listening.

A run chooses its back end again for each size of buffer and each kind of member, often on another
thread. So the reasons are gathered around the run, and not passed back through it.
"""

import contextlib
import contextvars
from collections.abc import Iterator


class Fallbacks:
    """The `reasons` that have been noted, each a whole sentence, without repeats."""

    def __init__(self) -> None:
        self.reasons: set[str] = set()

    @property
    def text(self) -> str | None:
        """All of the reasons, or None if nothing left the kernel."""
        return " ".join(sorted(self.reasons)) or None


_listeners = contextvars.ContextVar[tuple[Fallbacks, ...]]("listeners", default=())


@contextlib.contextmanager
def noting_fallbacks() -> Iterator[Fallbacks]:
    """Gather the fallbacks within this block, also on the threads of `in_threads`. Blocks nest."""
    fallbacks = Fallbacks()
    token = _listeners.set((*_listeners.get(), fallbacks))
    try:
        yield fallbacks
    finally:
        _listeners.reset(token)


def note_fallbacks(*reasons: str) -> None:
    """Tell every enclosing `noting_fallbacks`."""
    for listener in _listeners.get():
        listener.reasons.update(reasons)
