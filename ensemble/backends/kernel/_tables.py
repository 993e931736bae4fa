"""Arrays in the kernel. A short one is a numpy array of values, and a long one a table in memory.

JAX's arrays never change, but a table is updated in place. Its old version is then spent, and a
function that reads it again is refused.
"""

import dataclasses
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._code import Code
from ._values import Unsupported, Value, scalar_type

_LONG = 64  # rows
_RUN = 4  # neighbouring entries that are moved at once


def is_long(shape: Sequence[int]) -> bool:
    return len(shape) > 0 and shape[0] >= _LONG and 0 not in shape


def boxed(values: Any, shape: Sequence[int] | None = None) -> np.ndarray:
    """A value, or a list of them, as an array."""
    array = np.asarray(values, object)
    return array if shape is None else array.reshape(shape)


def each(function: Callable[..., Value], *arrays: Any) -> np.ndarray:
    """`function`, entry by entry."""
    with np.errstate(all="ignore"):  # folding constants may raise the processor's flags
        return boxed(np.frompyfunc(function, len(arrays), 1)(*arrays))


def compact(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The arrays, with the axes along which all are only broadcast cut to length 1."""
    arrays = np.broadcast_arrays(*arrays)
    varies = [any(strides) for strides in zip(*(x.strides for x in arrays), strict=True)]
    cut = tuple(slice(None if changing else 1) for changing in varies)
    return [x[(*cut, ...)] for x in arrays]


@dataclasses.dataclass
class Table:
    """An array for each lane, at `pointers`. Only the `scope` that owns it may write to it.

    A GPU reads memory in sectors, which the threads of a warp share best if they want neighbouring
    ones. So there a row is whole, and is followed by the same row of the warp's other threads.
    """

    code: Code
    pointers: list[str]
    shape: tuple[int, ...]
    dtype: np.dtype
    scope: object = None
    spent: bool = False
    woven: int = 1  # how many members' rows take turns

    @classmethod
    def at(cls, code: Code, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> "Table":
        """The table at `offset` in the kernel's memory."""
        woven = code.module.members if code.module.for_gpu else 1
        stride = cls.bytes(shape, dtype) if woven == 1 else math.prod(shape[1:]) * dtype.itemsize
        return cls(code, code.places(offset, stride), shape, dtype, code.scope, woven=woven)

    @classmethod
    def rows(
        cls, code: Code, array: str, row: Value, shape: tuple[int, ...], dtype: Any
    ) -> "Table":
        """Each lane's own `row` of the array that the caller has put at the pointer `array`."""
        entry = f"[{math.prod(shape) * dtype.itemsize} x i8]"
        rows = (code.lane(row, lane) for lane in range(code.lanes))
        pointers = [code.emit(f"getelementptr {entry}, ptr {array}, {x}") for x in rows]
        return cls(code, pointers, shape, dtype)

    @classmethod
    def holding(cls, code: Code, array: "np.ndarray | Table") -> "Table":
        """A table of the current scope with these entries. One that it owns is handed over."""
        if isinstance(array, Table) and array.scope is code.scope:
            array._require_fresh()
            array.spent = True
            return array.owned()
        dtype = array.dtype if isinstance(array, Table) else array.flat[0].dtype
        offset = code.module.allocate(code.module.members * cls.bytes(array.shape, dtype))
        table = cls.at(code, offset, array.shape, dtype)
        table.fill(array, code.constant(True, bool))
        return table

    @classmethod
    def of_constants(cls, code: Code, numbers: np.ndarray) -> "Table":
        return cls(code, [code.module.constant(numbers)] * code.lanes, numbers.shape, numbers.dtype)

    @staticmethod
    def bytes(shape: Sequence[int], dtype: np.dtype) -> int:
        """An odd number of cache lines, so that the lanes' tables do not evict each other."""
        return (math.prod(shape) * dtype.itemsize // 64 + 1 | 1) * 64

    def owned(self) -> "Table":
        """A new version in the same memory, which the current scope may write to."""
        return dataclasses.replace(self, scope=self.code.scope, spent=False)

    def require_update(self, new: "np.ndarray | Table") -> None:
        """Refuse a loop in which `new` takes this table's place without being a version of it."""
        if not isinstance(new, Table) or new.pointers != self.pointers:
            raise Unsupported("it replaces a long array in a loop")
        new._require_fresh()

    def entries(self) -> np.ndarray:
        self.code.module.require(math.prod(self.shape))
        return self.read(*self.window([], self.shape))

    def window(self, starts: Sequence[Value], sizes: Sequence[int]) -> tuple[Value, np.ndarray]:
        """The index of its first entry, and each one's offset from that. A missing start is 0."""
        if math.prod(self.shape) * self.woven >= 2**31:
            raise Unsupported("it is too large to gain")
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        strides[:1] = [x * self.woven for x in strides[:1]]
        first = sum(map(operator.mul, starts, strides), self.code.constant(0, np.int32))
        return first, np.asarray(sum(map(operator.mul, np.indices(sizes), strides)))

    def read(self, first: Value, offsets: np.ndarray) -> np.ndarray:
        """The entries of a `window`."""
        code, found = self.code, []
        for offset, length in _runs(offsets):
            kind = f"<{length} x {scalar_type(self._stored)}>"
            parts = [
                f"{kind} {code.emit(f'load {kind}, ptr {place}, {self._align}', pure=False)}"
                for place in self._places(first, offset)
            ]
            by_entry = np.arange(code.lanes * length).reshape(-1, length).T
            names = _rearranged(code, parts, length, self._stored, by_entry)
            found += [Value(code, name, self._stored).astype(self.dtype) for name in names]
        return boxed(found, offsets.shape)

    def write(self, first: Value, offsets: np.ndarray, values: np.ndarray) -> None:
        code, waiting = self.code, [x.astype(self._stored).typed for x in values.flat]
        for offset, length in _runs(offsets):
            parts, waiting = waiting[:length], waiting[length:]
            by_lane = np.arange(code.lanes * length).reshape(length, -1).T
            names = _rearranged(code, parts, code.lanes, self._stored, by_lane)
            for name, place in zip(names, self._places(first, offset), strict=True):
                kind = f"<{length} x {scalar_type(self._stored)}>"
                code.do(f"store {kind} {name}, ptr {place}, {self._align}")

    def fill(self, array: "np.ndarray | Table", mask: Value) -> None:
        """Set every entry, in the lanes of `mask`."""
        code, size = self.code, math.prod(self.shape)
        if code.module.for_gpu:
            code.when(mask, lambda: self._fill_by_rows(array))
            return
        array = array.entries() if isinstance(array, Stack) else array
        length = mask.select(code.constant(size * self.dtype.itemsize, np.int64), 0)
        if isinstance(array, Table):
            array._require_fresh()
            function, sources = "memcpy.p0.p0.i64", [f"ptr {x}" for x in array.pointers]
        elif all(
            x.known is not None and not any(x.known.tobytes()) for x in compact([array])[0].flat
        ):
            function, sources = "memset.p0.i64", ["i8 0"] * code.lanes
        elif mask.known:
            code.module.require(size)
            return self.write(*self.window([], self.shape), array)
        else:
            return self.fill(Table.holding(code, array), mask)
        code.declare(f"void @llvm.{function}(ptr, {sources[0].split()[0]}, i64, i1)")
        for lane, (pointer, source) in enumerate(zip(self.pointers, sources, strict=True)):
            arguments = f"ptr {pointer}, {source}, {code.lane(length, lane)}, i1 false"
            code.do(f"call void @llvm.{function}({arguments})")

    def _fill_by_rows(self, array: "np.ndarray | Table") -> list[Value]:
        if not is_long(self.shape) or (isinstance(array, np.ndarray) and array.strides[0]):
            self.write(*self.window([], self.shape), entries(array))
            return []

        def copy(row: list[Value]) -> list[Value]:
            sizes = (1, *self.shape[1:])
            new = array.read(*array.window(row, sizes)) if isinstance(array, Table) else array[:1]
            self.write(*self.window(row, sizes), new)
            return [row[0] + 1]

        first = [self.code.constant(0, np.int32)]
        self.code.loop(lambda row: row[0] < self.shape[0], copy, first, together=True)
        return []

    @property
    def _align(self) -> str:
        return f"align {self._stored.itemsize}"

    @property
    def _stored(self) -> np.dtype:
        return np.dtype(np.uint8) if self.dtype == bool else self.dtype

    @property
    def _entry(self) -> str:
        """The type that lies between one entry and the next."""
        return scalar_type(self._stored)

    def _places(self, first: Value, offset: int) -> list[str]:
        self._require_fresh()
        code, step = self.code, f"getelementptr {self._entry}, ptr"
        places = [
            code.emit(f"{step} {pointer}, {code.lane(first, lane)}")
            for lane, pointer in enumerate(self.pointers)
        ]
        return [code.emit(f"{step} {x}, i32 {offset}") for x in places] if offset else places

    def _require_fresh(self) -> None:
        if self.spent:
            raise Unsupported("it reads a long array again after updating it")


class Stack(Table):
    """The rows that a loop gives, which all lanes write at once. So the lanes are interleaved."""

    @classmethod
    def new(cls, code: Code, shape: tuple[int, ...], dtype: np.dtype) -> "Stack":
        offset = code.module.allocate(code.module.members * math.prod(shape) * dtype.itemsize)
        return cls(code, code.places(offset, dtype.itemsize), shape, dtype)

    def put(self, row: Value, values: np.ndarray) -> None:
        """`row` must be the same in every lane."""
        for offset, value in enumerate(values.flat):
            place = self._places(row * values.size, offset)[0]
            self.code.do(f"store {value.astype(self._stored).typed}, ptr {place}, {self._align}")

    def read(self, first: Value, offsets: np.ndarray) -> np.ndarray:
        code, kind = self.code, self.code.type(self._stored)

        def entry(offset: int) -> Value:
            places = self._places(first, offset)
            if first.known is not None:
                return code.value(
                    f"load {kind}, ptr {places[0]}, {self._align}", self._stored, pure=False
                )
            found = "poison"
            for lane, place in enumerate(places):
                one = code.emit(f"load {scalar_type(self._stored)}, ptr {place}", pure=False)
                found = code.emit(
                    f"insertelement {kind} {found}, {scalar_type(self._stored)} {one}, i32 {lane}"
                )
            return Value(code, found, self._stored)

        return boxed([entry(x).astype(self.dtype) for x in offsets.flat], offsets.shape)

    @property
    def _entry(self) -> str:
        return f"[{self.code.module.members} x {scalar_type(self._stored)}]"


def entries(array: np.ndarray | Table) -> np.ndarray:
    return array.entries() if isinstance(array, Table) else array


def _runs(offsets: np.ndarray) -> list[tuple[int, int]]:
    """Where each run of neighbours begins, and its length, which is a power of two."""
    flat, runs = offsets.ravel().tolist(), []
    while flat:
        length = _RUN
        while flat[:length] != list(range(flat[0], flat[0] + length)):
            length //= 2
        runs.append((flat[0], length))
        flat = flat[length:]
    return runs


def _rearranged(
    code: Code, parts: list[str], length: int, dtype: np.dtype, picks: np.ndarray
) -> list[str]:
    """Join vectors of one `length` end to end, and make a new one for each row of `picks`."""

    def shuffled(a: str, b: str, pick: Any) -> str:
        indices = ", ".join(f"i32 {i}" for i in pick)
        return code.emit(f"shufflevector {a}, {b}, <{len(pick)} x i32> <{indices}>")

    while len(parts) > 2:
        length *= 2
        pairs = zip(parts[::2], parts[1::2], strict=True)
        kind = f"<{length} x {scalar_type(dtype)}>"
        parts = [f"{kind} {shuffled(a, b, range(length))}" for a, b in pairs]
    return [shuffled(parts[0], parts[-1], pick) for pick in picks]
