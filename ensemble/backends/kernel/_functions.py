"""A member's three functions in a kernel, and the memory and arrays through which they are called.

The caller passes the kernel's own memory, which holds the lanes between calls, and a list of
arrays with a row for each job or outcome. `Arrays` gives their order.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._member import Traced
from ._code import Code, Module
from ._indexing import Stored
from ._tables import Table, boxed, entries, is_long
from ._translate import translate
from ._values import Value

_INT = np.dtype(np.int32)


class Arrays(NamedTuple):
    """The first arrays. The leaves of the jobs follow, and then those of the outcomes."""

    orders: Any  # the jobs that wait, the most stages, and whether this is only a trial
    taken: Any  # how many jobs, counted from 0
    ended: Any
    waiting: Any  # the number of each job
    finished: Any  # and of each outcome, with a spare row at the end


PLACES = Arrays(*range(len(Arrays._fields)))


class Slot:
    """A place in the kernel's memory for one array of each lane."""

    def __init__(self, module: Module, shape: tuple[int, ...] = (), dtype: np.dtype = _INT) -> None:
        self.shape, self.dtype = shape, dtype
        self._long = is_long(shape)
        self._stored = _INT if dtype.kind == "b" else dtype
        size = Table.bytes(shape, dtype) if self._long else math.prod(shape) * self._stored.itemsize
        self._offset = module.allocate(module.members * size)

    def read(self, code: Code) -> Any:
        if self._long:
            return Table.at(code, self._offset, self.shape, self.dtype)
        kind = code.type(self._stored)
        values = [
            code.value(
                f"load {kind}, ptr {place}, align {self._stored.itemsize}", self._stored, pure=False
            )
            for place in self._places(code)
        ]
        return boxed([x.astype(self.dtype) for x in values], self.shape)

    def write(self, code: Code, array: Stored, mask: Value | None = None) -> None:
        """Without a `mask`, a table must have been updated in place."""
        if self._long:
            table = self.read(code)
            return table.require_update(array) if mask is None else table.fill(array, mask)
        news, olds = entries(array).flat, self.read(code).flat
        for new, old, place in zip(news, olds, self._places(code), strict=True):
            value = (new if mask is None else mask.select(new, old)).astype(self._stored)
            code.do(f"store {value.typed}, ptr {place}, align {self._stored.itemsize}")

    def _places(self, code: Code) -> list[str]:
        size = code.module.members * self._stored.itemsize
        offsets = range(self._offset, self._offset + size * math.prod(self.shape), size)
        return [code.places(offset, self._stored.itemsize)[0] for offset in offsets]


class Functions:
    """Writes `start`, `advance` and `finish` into the module."""

    def __init__(self, module: Module, traced: Traced) -> None:
        state = [Slot(module, x.shape, x.dtype) for x in traced.start.out_avals]
        self._slots = row, chosen, done = Slot(module), Slot(module), Slot(module)
        inputs, first_input = traced.start.in_avals, len(PLACES)
        outputs, first_output = traced.finish.out_avals, first_input + len(inputs)

        code = Code(module, "start")
        mask = chosen.read(code)[()].astype(bool)
        job = _rows(code, first_input, inputs, row.read(code)[()])
        job = [x if is_long(x.shape) else x.entries() for x in job]
        for slot, array in zip(state, translate(code, traced.start, job), strict=True):
            slot.write(code, array, mask)
        code.close()

        code = Code(module, "advance", unrolls=True)
        *following, ended = translate(code, traced.advance, [slot.read(code) for slot in state])
        for slot, array in zip(state, following, strict=True):
            slot.write(code, array)
        done.write(code, boxed(entries(ended)[()].astype(_INT)))
        code.close()

        code = Code(module, "finish")
        code.mask = chosen.read(code)[()].astype(bool)
        held = [slot.read(code) for slot in state]
        for table in (x for x in held if isinstance(x, Table)):
            table.scope = None  # other lanes are still running, so nothing may be updated in place
        outcome = translate(code, traced.finish, held)
        tables = _rows(code, first_output, outputs, row.read(code)[()])
        for table, array in zip(tables, outcome, strict=True):
            table.fill(array, code.mask if isinstance(array, Table) else code.constant(True, bool))
        code.close()

    def start(self, code: Code, mask: Value, rows: Value) -> None:
        """The lanes of `mask` begin the jobs in these `rows`."""
        code.when(mask, lambda: self._call(code, "start", mask, rows))

    def advance(self, code: Code) -> Value:
        """Returns which lanes are done."""
        self._call(code, "advance", code.constant(True, bool), code.constant(0, _INT))
        return self._slots[2].read(code)[()].astype(bool)

    def finish(self, code: Code, mask: Value, rows: Value) -> None:
        """If any lane of `mask` is set, every lane writes its outcome to its row."""
        code.when(mask, lambda: self._call(code, "finish", mask, rows))

    def _call(self, code: Code, function: str, mask: Value, rows: Value) -> list[Value]:
        row, chosen, _ = self._slots
        chosen.write(code, boxed(mask.astype(_INT)))
        row.write(code, boxed(rows))
        code.do(f"call void @{function}(ptr %memory, ptr %arrays, i32 %thread)")
        return []


def numbers(code: Code, place: int, row: Value | None = None, shape: tuple[int, ...] = ()) -> Table:
    """Each lane's `row`, or the first, of one of the `Arrays`."""
    row = code.constant(0, _INT) if row is None else row
    return Table.rows(code, _array(code, place), row, shape, _INT)


def _array(code: Code, place: int) -> str:
    return code.emit(f"load ptr, ptr {code.emit(f'getelementptr ptr, ptr %arrays, i32 {place}')}")


def _rows(code: Code, first: int, like: Sequence[Any], row: Value) -> list[Any]:
    return [
        Table.rows(code, _array(code, place), row, x.shape, x.dtype)
        for place, x in enumerate(like, first)
    ]
