"""The kernel: a member's three functions, and the loop that keeps every lane busy with them.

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
_UNUSED, _IDLE, _BUSY = range(3)


class Arrays(NamedTuple):
    """The first arrays. The leaves of the jobs follow, and then those of the outcomes."""

    counts: Any  # the jobs that wait, and the most stages; on return, the jobs taken and finished
    waiting: Any  # the number of each job
    finished: Any  # and of each outcome, with a spare row at the end


class Slot:
    """A place in the kernel's memory for one array of each lane."""

    def __init__(self, module: Module, shape: tuple[int, ...] = (), dtype: np.dtype = _INT) -> None:
        self.shape, self.dtype = shape, dtype
        self._long = is_long(shape)
        self._stored = _INT if dtype.kind == "b" else dtype
        size = Table.bytes(shape, dtype) if self._long else math.prod(shape) * self._stored.itemsize
        self._offset = module.allocate(module.lanes * size)

    def read(self, code: Code) -> Any:
        if self._long:
            return Table.at(code, self._offset, self.shape, self.dtype)
        kind = code.type(self._stored)
        values = [
            code.value(f"load {kind}, ptr {place}, align 4", self._stored, pure=False)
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
            code.do(f"store {value.typed}, ptr {place}, align 4")

    def _places(self, code: Code) -> list[str]:
        size = code.lanes * self._stored.itemsize
        offsets = range(self._offset, self._offset + size * math.prod(self.shape), size)
        return [code.place(offset) for offset in offsets]


def kernel_for(traced: Traced, lanes: int, limit: int) -> Module:
    """The module whose function `run` works through a queue of the member's jobs."""
    module = Module(lanes, limit)
    state = [Slot(module, x.shape, x.dtype) for x in traced.start.out_avals]
    status, number, row, chosen, done = (Slot(module) for _ in range(5))
    inputs, first_input = traced.start.in_avals, len(Arrays._fields)
    outputs, first_output = traced.finish.out_avals, first_input + len(inputs)
    places = Arrays(*range(first_input))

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

    code = Code(module, "run")
    zero, always = code.constant(0, _INT), code.constant(True, bool)
    counts = Table.rows(code, _array(code, places.counts), zero, (2,), _INT)
    waiting, most_stages = counts.entries()

    def numbers(place: int, rows: Value) -> Table:
        return Table.rows(code, _array(code, place), rows, (), _INT)

    def call(function: str, mask: Value, rows: Value) -> list[Value]:
        chosen.write(code, boxed(mask.astype(_INT)))
        row.write(code, boxed(rows))
        code.do(f"call void @{function}(ptr %memory, ptr %arrays)")
        return []

    def stage(carried: list[Value]) -> list[Value]:
        _, stages, taken, finished = carried
        before = status.read(code)[()]
        free = before.differs(_BUSY)
        rows = taken + code.count(free, below=True)
        fresh = free & (rows < waiting)
        rows = fresh.select(rows, 0)
        number.write(code, numbers(places.waiting, rows).entries(), fresh)
        # A lane must hold some member, even if there is no job for it.
        starting = fresh | before.equals(_UNUSED)
        code.when(starting, lambda: call("start", starting, rows))
        call("advance", always, zero)

        ended = (fresh | ~free) & done.read(code)[()].astype(bool)
        busy = (fresh | ~free) & ~ended
        status.write(code, boxed(busy.select(zero + _BUSY, _IDLE)))
        rows = ended.select(finished + code.count(ended, below=True), waiting + lanes)
        numbers(places.finished, rows).fill(number.read(code), always)
        code.when(ended, lambda: call("finish", ended, rows))

        taken, finished = taken + code.count(fresh), finished + code.count(ended)
        # Once the queue is empty, an outcome may lead the caller to another job.
        more = (taken < waiting) | finished.equals(0) | code.count(busy).equals(lanes)
        return [more & (stages + 1 < most_stages), stages + 1, taken, finished]

    last = code.loop(lambda carried: carried[0], stage, [always, zero, zero, zero], together=True)
    counts.fill(boxed(last[2:]), always)
    code.close("external")
    return module


def _array(code: Code, place: int) -> str:
    return code.emit(f"load ptr, ptr {code.emit(f'getelementptr ptr, ptr %arrays, i32 {place}')}")


def _rows(code: Code, first: int, like: Sequence[Any], row: Value) -> list[Any]:
    return [
        Table.rows(code, _array(code, place), row, x.shape, x.dtype)
        for place, x in enumerate(like, first)
    ]
