"""Designs: the parameter sets of a sweep. Grids and samples are worked out piece by piece."""

import abc
import hashlib
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..definition import InputError, Model, checked_range, require_known, whole_number

MAX_MEMBERS = 10**9

# The parameters to vary: a name, several, or a dict of name to its range or to None.
Free = str | Sequence[str] | Mapping[str, Any]


class Design(abc.ABC):
    """The members of a sweep, numbered from 0."""

    names: tuple[str, ...]
    dims: dict[str, int]  # the shape of the result

    @property
    def size(self) -> int:
        return math.prod(self.dims.values())

    @abc.abstractmethod
    def values(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """The varied parameters of the members from `start` up to `stop`."""

    @abc.abstractmethod
    def limits(self) -> dict[str, np.ndarray]:
        """Values of each parameter that include its lowest and its highest."""

    @abc.abstractmethod
    def describe(self) -> dict[str, Any]:
        """Plain data that tells this design from any other."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.size:,} members over {', '.join(self.names)}>"


class Grid(Design):
    def __init__(self, axes: Mapping[str, Any]) -> None:
        self.axes = {name: _column(name, values) for name, values in axes.items()}
        self.names = tuple(axes)
        self.dims = {name: len(values) for name, values in self.axes.items()}
        require_size(self.size)

    def values(self, start: int, stop: int) -> dict[str, np.ndarray]:
        index = np.unravel_index(np.arange(start, stop), (*self.dims.values(), 1))
        return {name: self.axes[name][i] for name, i in zip(self.names, index, strict=False)}

    def limits(self) -> dict[str, np.ndarray]:
        return self.axes

    def describe(self) -> dict[str, Any]:
        return {"kind": "grid", "axes": [[k, _summary(v)] for k, v in self.axes.items()]}


class Table(Design):
    def __init__(self, columns: Mapping[str, Any]) -> None:
        self.labels = {
            name: np.array(columns[name], str) for name in columns if _is_words(columns[name])
        }
        self._columns = {k: _column(k, columns[k]) for k in columns if k not in self.labels}
        lengths = {name: len(values) for name, values in (self._columns | self.labels).items()}
        if len(set(lengths.values())) != 1:
            raise InputError(
                f"A table needs columns of one length, not {lengths}. "
                "For every combination of the values, use ensemble.grid."
            )
        self.names, self.dims = tuple(self._columns), {"member": max(lengths.values())}

    def values(self, start: int, stop: int) -> dict[str, np.ndarray]:
        return {name: values[start:stop] for name, values in self._columns.items()}

    def limits(self) -> dict[str, np.ndarray]:
        return self._columns

    def describe(self) -> dict[str, Any]:
        return {"kind": "table", "columns": [[k, _summary(v)] for k, v in self._columns.items()]}


def _is_words(column: Any) -> bool:
    column = np.asarray(column, object) if np.asarray(column).dtype.kind in "OUT" else np.zeros(0)
    words = (x for x in column.flat if isinstance(x, str) and not re.fullmatch(r"[-+.\deE ]+", x))
    return column.ndim == 1 and any(True for _ in words)


class Sample(Design):
    def __init__(
        self, ranges: dict[str, tuple[float, float]], n: int, method: str, seed: int
    ) -> None:
        require_known("sampling method", [method], ["sobol", "lhs"])
        self.ranges, self._method, self._seed = ranges, method, whole_number("seed", seed, 0)
        self.names, self.dims = tuple(ranges), {"member": whole_number("A sample's size", n, 1)}
        require_size(self.size)

    def values(self, start: int, stop: int) -> dict[str, np.ndarray]:
        unit = (self._sobol if self._method == "sobol" else self._latin)(start, stop)
        pairs = zip(self.ranges.items(), unit, strict=True)
        return {name: low + (high - low) * u for (name, (low, high)), u in pairs}

    def limits(self) -> dict[str, np.ndarray]:
        return {name: np.array(ends) for name, ends in self.ranges.items()}

    def describe(self) -> dict[str, Any]:
        ranges = [[name, list(ends)] for name, ends in self.ranges.items()]
        return {"kind": self._method, "size": self.size, "seed": self._seed, "ranges": ranges}

    def _sobol(self, start: int, stop: int) -> np.ndarray:
        from scipy.stats import qmc

        # Kept between calls, because skipping ahead from 0 takes time in proportion.
        engine = self.__dict__.pop("_engine", None)
        if engine is None or engine.num_generated > start:
            engine = qmc.Sobol(len(self.names), rng=self._seed)
        if start > engine.num_generated:
            engine.fast_forward(start - engine.num_generated)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # pieces of one sequence
            points = engine.random(stop - start).T
        self._engine = engine
        return points

    def _latin(self, start: int, stop: int) -> np.ndarray:
        """Each member's stratum comes from a keyed shuffle, so no permutation is ever stored."""
        members = np.arange(start, stop, dtype=np.uint64)
        keys = np.random.SeedSequence(self._seed).generate_state(5 * len(self.names), np.uint64)
        return np.array(
            [
                (_shuffle(members, self.size, key[:4]) + (_hash(members, key[4]) >> 11) / 2**53)
                / self.size
                for key in keys.reshape(-1, 5)
            ]
        )


def grid(**axes: Any) -> Grid:
    """Every combination of the values. The result has a dimension for each, in this order."""
    return Grid(axes)


def table(columns: Any) -> Table:
    """One member for each row of a dict of columns, or of a pandas DataFrame."""
    return Table(columns)


def sample(
    model: Model,
    n: int,
    free: Free = "all",
    *,
    method: str = "sobol",
    seed: int = 0,
) -> Sample:
    """`n` members that fill the ranges of `free` evenly, by `method` "sobol" or "lhs"."""
    return Sample(ranges_of(model, free), n, method, seed)


def ranges_of(model: Model, free: Free) -> dict[str, tuple[float, float]]:
    """The range of each name in `free`: the one that it brings, or else the model's.

    "all" stands for every parameter that has a range.
    """
    free = by_name(free)
    if "all" in free and "all" not in model.params:
        ranged = [name for name, param in model.params.items() if param.range]
        free = dict.fromkeys(ranged) | {name: v for name, v in free.items() if name != "all"}
    if not free:
        raise InputError("No parameter to vary. Name one with its range, such as r=0.5:2.")
    require_known("parameter", free, model.params)
    ranges = {}
    for name, ends in free.items():
        if ends is None and model.params[name].range is None:
            raise InputError(
                f"{name} has no range. Give it one: {name}=LOW:HIGH on the command line, or "
                f"{{{name!r}: (low, high)}} in Python."
            )
        ranges[name] = checked_range(name, model.params[name].range if ends is None else ends)
    model.check(ranges)
    return ranges


def by_name(free: Free) -> dict[str, Any]:
    if isinstance(free, Mapping):
        return dict(free)
    return dict.fromkeys([free] if isinstance(free, str) else free)


def require_size(members: int) -> None:
    if members > MAX_MEMBERS:
        raise InputError(
            f"The design has {members:,} members, and the limit is {MAX_MEMBERS:,}. "
            "Use fewer points, or a sample in place of a grid."
        )


def _column(name: str, values: Any) -> np.ndarray:
    try:
        column = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(
            f"The values of {name} must be numbers. A choice of equations cannot be varied; "
            "run one sweep for each."
        ) from None
    if column.ndim > 1 or column.size == 0:
        fault = "are empty" if column.size == 0 else f"have shape {column.shape}"
        raise InputError(f"The values of {name} {fault}. Give a flat list of at least one.")
    return column


def _summary(values: np.ndarray) -> dict[str, Any]:
    digest = hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()
    return {"size": len(values), "first": values[0], "last": values[-1], "sha256": digest}


def _hash(x: np.ndarray, key: np.uint64) -> np.ndarray:
    """Multiply-and-shift mixing: every bit of the result depends on every bit of `x` and `key`."""
    x = x + key
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return x


def _shuffle(members: np.ndarray, size: int, keys: np.ndarray) -> np.ndarray:
    """A permutation of range(size): a Feistel network, applied again to what lands outside."""
    half = np.uint64(max(1, ((size - 1).bit_length() + 1) // 2))
    mask = (np.uint64(1) << half) - np.uint64(1)
    result, outside = members.copy(), np.ones(len(members), bool)
    while outside.any():
        left, right = result[outside] >> half, result[outside] & mask
        for key in keys:
            left, right = right, left ^ (_hash(right, key) & mask)
        result[outside] = (left << half) | right
        outside = result >= size
    return result
