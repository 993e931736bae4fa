"""How far a search has got: for the progress bar, and for the file from which it can continue.

A search is a fixed sequence of *stages*, each a loop that updates a few arrays. To continue one, it
is run again from its beginning, and each stage picks up the arrays that it had reached.
"""

import base64
import contextlib
import dataclasses
import hashlib
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import ensemble
from ensemble import AccuracyWarning, InputError
from ensemble.definition import whole_number
from ensemble.sweeps import PathLike, check_output, progress_bar

from ._documents import Document, as_json, read_document, write_document

MAX_STARTS, MAX_SAMPLES = 1024, 2**20
UNFINISHED = "This search was interrupted, and has not finished. Resume it to go on."
_INTERVAL = 2.0  # seconds between two saves, at least
_PATIENCE = 20  # and times as long as a save takes


@dataclasses.dataclass(frozen=True)
class Search:
    """All that decides where the search of a problem ends, and the `stages` that it has begun."""

    seed: int
    starts: int
    samples: int = 1  # in the screen of a fit to probes
    first: list[float] | None = None  # the place where a fit to counts begins
    earlier: Any = None  # the fit that it goes on from
    identity: str = ""  # a hash of all this and the problem, once it has been saved
    stages: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, least in (("samples", 1), ("starts", 1), ("seed", 0)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.samples > MAX_SAMPLES or self.starts > MAX_STARTS:
            raise InputError(f"A fit may have {MAX_SAMPLES:,} samples and {MAX_STARTS:,} starts.")

    def document(self) -> Document:
        return vars(self) | {"earlier": self.earlier and self.earlier.document()}


class Progress:
    """The search keeps `best` up to date. Now and then it is given to `save`, with the stages."""

    def __init__(
        self,
        advance: Callable[[int], None] = lambda _: None,
        stages: dict[str, Any] | None = None,
        save: Any = None,  # save(best, stages)
    ) -> None:
        self.best: Any = None
        self._advance, self._stages, self._save = advance, dict(stages or {}), save
        self._begun, self._due = 0, 0.0

    def rounds(self, number: int, *state: np.ndarray) -> Iterator[int]:
        """The rounds that are left of a new stage, which updates the arrays of `state` in place.

        If the stage has been begun before, this call puts back what they held.
        """
        self._begun += 1
        key = _digest(f"{ensemble.__version__} {self._begun} {number} {_packed(state)}")
        done, packed, check = self._stages.get(key, (0, "", ""))
        if check != _digest(f"{key} {done} {packed}"):
            return self._counted(key, range(number), state)
        ends = np.cumsum([x.nbytes for x in state])
        parts = np.split(np.frombuffer(base64.b64decode(packed), np.uint8), ends[:-1])
        for array, part in zip(state, parts, strict=True):
            array[...] = part.view(array.dtype).reshape(array.shape)
        return self._counted(key, range(done, number), state)

    def unseen(self) -> "Progress":
        """For a search within this one, whose `best` is of another kind and is not saved."""
        save = self._save and (lambda _, stages: self._save(self.best, stages))
        inner = Progress(self._advance, None, save)
        inner._stages = self._stages
        return inner

    def _counted(self, key: str, rounds: range, state: tuple[np.ndarray, ...]) -> Iterator[int]:
        self._advance(done := rounds.start)
        try:
            for number in rounds:
                yield number
                self._advance(1)
                self._keep(key, done := number + 1, state)
        finally:  # the stage may have ended early
            self._advance(rounds.stop - done)

    def _keep(self, key: str, done: int, state: tuple[np.ndarray, ...]) -> None:
        if self._save is None:
            return
        packed = _packed(state)
        self._stages[key] = (done, packed, _digest(f"{key} {done} {packed}"))
        if self.best is not None and (began := time.monotonic()) >= self._due:
            self._save(self.best, self._stages)
            self._due = time.monotonic() + max(_INTERVAL, _PATIENCE * (time.monotonic() - began))


@contextlib.contextmanager
def tracked(
    problem: Any,
    search: Search,
    fit_at: Callable[[Any], Any],
    *,
    rounds: int,
    out: PathLike | None,
    show: bool | None,
) -> Iterator[Progress]:
    """With `out`, `fit_at(progress.best)` is saved there, or taken up if it is there already."""

    def save(best: Any, stages: dict[str, Any]) -> None:
        assert out is not None
        unfinished = dataclasses.replace(search, stages=stages)
        write_document(dataclasses.replace(fit_at(best), unfinished=unfinished).document(), out)

    if out is not None:
        identity = search.identity or _digest(as_json(problem.document() | search.document()))
        stages = search.stages | _stages_in(check_output(out, [".json"]), identity)
        search = dataclasses.replace(search, identity=identity, stages=stages)
    with progress_bar("fitting", rounds, show) as advance:
        yield Progress(advance, search.stages, None if out is None else save)
        advance(rounds)


def delivered(fit: Any, out: PathLike | None) -> Any:
    """The finished fit, saved, and with any doubt about it as a warning."""
    if out is not None:
        write_document(fit.document(), out)
    if fit.note:
        warnings.warn(fit.note, AccuracyWarning, stacklevel=4)
    return fit


def checked_stages(stages: Any) -> dict[str, Any]:
    """From a file. Raises one of Python's own errors if they have the wrong form."""
    return {key: (done, packed, check) for key, (done, packed, check) in stages.items()}


def _stages_in(path: Path, identity: str) -> dict[str, Any]:
    try:
        unfinished = read_document(path)["unfinished"]
        stages, same = checked_stages(unfinished["stages"]), unfinished["identity"] == identity
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}
    if not same:
        raise InputError(
            f"{path} holds another fit, which is unfinished. Resume that one, delete it, or save "
            "this one under another name."
        )
    return stages


def _packed(state: tuple[np.ndarray, ...]) -> str:
    return base64.b64encode(b"".join(x.tobytes() for x in state)).decode()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
