"""The kernel's function `run`: the loop that keeps every lane, or every thread, busy."""

import numpy as np

from .._member import Traced
from ._code import Code, Module
from ._functions import PLACES, Functions, Slot, numbers
from ._tables import boxed
from ._values import Value

WARP = 32  # threads of a GPU that run in step
_UNUSED, _IDLE, _BUSY = range(3)


def kernel_for_lanes(traced: Traced, lanes: int, limit: int) -> Module:
    """For a CPU. One call of `run` works through the queue with a member in each vector lane."""
    module = Module(lanes, limit)
    member, status, number = Functions(module, traced), Slot(module), Slot(module)
    code = Code(module, "run")
    zero, always = code.constant(0, np.int32), code.constant(True, bool)
    waiting, most_stages, _ = numbers(code, PLACES.orders, shape=(3,)).entries()

    def stage(carried: list[Value]) -> list[Value]:
        _, stages, taken, finished = carried
        before = status.read(code)[()]
        free = before.differs(_BUSY)
        rows = taken + code.count(free, below=True)
        fresh = free & (rows < waiting)
        rows = fresh.select(rows, 0)
        number.write(code, numbers(code, PLACES.waiting, rows).entries(), fresh)
        # A lane must hold some member, even if there is no job for it.
        member.start(code, fresh | before.equals(_UNUSED), rows)

        ended = (fresh | ~free) & member.advance(code)
        busy = (fresh | ~free) & ~ended
        status.write(code, boxed(busy.select(zero + _BUSY, _IDLE)))
        rows = ended.select(finished + code.count(ended, below=True), waiting + lanes)
        numbers(code, PLACES.finished, rows).fill(number.read(code), always)
        member.finish(code, ended, rows)

        taken, finished = taken + code.count(fresh), finished + code.count(ended)
        # Once the queue is empty, an outcome may lead the caller to another job.
        more = (taken < waiting) | finished.equals(0) | code.count(busy).equals(lanes)
        return [more & (stages + 1 < most_stages), stages + 1, taken, finished]

    last = code.loop(lambda carried: carried[0], stage, [always, zero, zero, zero], together=True)
    numbers(code, PLACES.taken).fill(boxed(last[2]), always)
    numbers(code, PLACES.ended).fill(boxed(last[3]), always)
    code.close("external")
    return module


def kernel_for_threads(traced: Traced, limit: int) -> Module:
    """For a GPU. Each thread calls `run` with its own number, and draws its jobs from the queue.

    In a trial, a thread takes one job, and finishes it after the last stage even if it is not done.
    """
    module = Module(1, limit, threads=WARP)
    member, status, number = Functions(module, traced), Slot(module), Slot(module)
    code = Code(module, "work")
    zero, always = code.constant(0, np.int32), code.constant(True, bool)
    waiting, most_stages, trial = numbers(code, PLACES.orders, shape=(3,)).entries()

    def counted(place: int) -> list[Value]:
        """A count that all threads share, before this one adds to it."""
        pointer = numbers(code, place).pointers[0]
        old = code.emit(f"atomicrmw add ptr {pointer}, i32 1 monotonic", pure=False)
        return [code.value(f"bitcast i32 {old} to {code.type(np.int32)}", np.int32)]

    def begin(row: Value) -> list[Value]:
        number.write(code, numbers(code, PLACES.waiting, row).entries())
        member.start(code, always, row)
        return []

    def end() -> list[Value]:
        (row,) = counted(PLACES.ended)
        numbers(code, PLACES.finished, row).fill(number.read(code), always)
        member.finish(code, always, row)
        return []

    def stage(carried: list[Value]) -> list[Value]:
        stages, free = carried[1] + 1, status.read(code)[()].differs(_BUSY)
        (row,) = code.when(free, lambda: counted(PLACES.taken), [waiting])
        code.when(row < waiting, lambda: begin(row))
        busy, last = (row < waiting) | ~free, stages >= most_stages
        (ended,) = code.when(busy, lambda: [member.advance(code) | (last & (trial > 0))], [~always])
        code.when(ended, end)
        status.write(code, boxed((busy & ~ended).select(zero + _BUSY, _IDLE)))
        return [busy & ~last & ~(ended & (trial > 0)), stages]

    code.loop(lambda carried: carried[0], stage, [always, zero], together=True)
    code.close()
    module.lines[
        f"""define void @run(ptr %memory, ptr %arrays, i32 %number) {{
        %warp = udiv i32 %number, {WARP}
        %thread = urem i32 %number, {WARP}
        %own = getelementptr [{module.bytes} x i8], ptr %memory, i32 %warp
        call void @work(ptr %own, ptr %arrays, i32 %thread)
        ret void }}"""
    ] = None
    return module
