"""Finds the moments that matter in the part of a traced function that depends on time alone.

A *mark* is a number that moves with time, together with the levels at which something happens:
`t % 365 < 7` flips, `floor(t)` steps, a bell rises or peaks. The moment at which a mark passes a
level is an *edge*. From one edge to the next, no value that depends on time alone jumps, has a
corner or turns sharply, so a step that lands on every edge cannot leap over an event.
"""

import enum
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from ._operation import COMPARISONS, LOOKUPS, REARRANGING, Operation
from ._program import Program

_SIGN = np.zeros(1)
# A bell exp(-z^2 / 2) passes these at 2, 4 and 8 standard deviations.
_FLANKS = np.array([-32.0, -8, -2, 0, 2, 8, 32])
_RAMP = np.array([-8.0, 0, 8])
_LEVELS = {"exp": _FLANKS, "exp2": _FLANKS, "expm1": _FLANKS, "cosh": _FLANKS}
_LEVELS |= dict.fromkeys(["logistic", "tanh", "erf", "erfc", "atan"], _RAMP)
_LEVELS |= dict.fromkeys("abs sign square integer_pow sqrt rsqrt cbrt log log1p".split(), _SIGN)
STAIRS = ("floor", "ceil", "round")
WAVES = ("sin", "cos", "tan")
_LINEAR = REARRANGING | {"neg", "convert_element_type"}
_SUMS = ("add", "add_any", "sub", "reduce_sum", "cumsum", "scatter-add")


class Course(enum.IntEnum):
    """How a value moves with time between two edges. Each kind includes those before it."""

    LEVEL = 0
    STRAIGHT = 1
    ONE_WAY = 2
    ANY = 3


class Mark(NamedTuple):
    reads: tuple[int, ...]  # the numbers of the values that it is made from
    position: Callable[[Mapping[int, Any]], Array]
    # In order, or the number of the value that holds them. None stands for every whole number.
    levels: np.ndarray | int | None
    course: Course
    levels_per_period: int = 1  # of a mark that passes every whole number
    lands: bool = True  # whether steps must land on its edges


class Marks(NamedTuple):
    marks: list[Mark]
    hidden: str | None  # a use of the time that cannot be examined, in words


def find_marks(program: Program) -> Marks:
    """For a `program` that is `opened`."""
    time = program.inputs[0]
    known = {0, time, *program.conditions}
    courses: dict[int, Course] = {time: Course.STRAIGHT}  # of every value that reads time alone
    clocks, hidden = {time}, None  # values that hold the time itself, and perhaps states too
    searched = {number for search in program.searches for number in search.inside}
    marks = [
        Mark((search.place, search.edges), _value(search.place), search.edges, Course.ANY)
        for search in program.searches
        if time in program.sources[search.place] <= known and program.sources[search.edges] <= {0}
    ]
    for operation in program.operations:
        sources = program.sources[operation.outputs[0]]
        if time not in sources:
            continue
        if operation.outputs[0] in searched:
            courses.update(
                dict.fromkeys(operation.outputs if sources <= known else [], Course.LEVEL)
            )
            continue
        given = [courses.get(number, Course.LEVEL) for number in operation.inputs]
        if _is_closed(operation) and max(given) > Course.LEVEL:
            hidden = "it passes the time, or a function of it, into a loop or a callback"
        elif sources <= known:
            marks += _marks_of(operation, given)
        elif clocks.intersection(operation.inputs) and _is_sharp(operation):
            hidden = "it mixes the time with a state before it takes a remainder or makes a bell"
        if sources <= known:
            courses.update(dict.fromkeys(operation.outputs, _course_of(operation, given)))
        is_clock = courses.get(operation.outputs[0]) is Course.STRAIGHT and sources <= {0, time}
        if is_clock or _shifts_a_clock(operation, clocks, program):
            clocks.update(operation.outputs)
    for i, search in enumerate(marks):
        if isinstance(search.levels, int):
            marks[i] = search._replace(course=courses[search.reads[0]])
    return Marks(_without_plain_waves(program, marks), hidden)


def _value(number: int) -> Callable[[Mapping[int, Any]], Array]:
    return lambda values: values[number]


def _marks_of(operation: Operation, given: list[Course]) -> list[Mark]:
    name, inputs = operation.name, operation.inputs
    first, course = inputs[0], max(given)

    def gap(above: int, below: int) -> Mark:
        own = _course_of_sum([given[inputs.index(above)], given[inputs.index(below)]])
        return Mark((above, below), lambda values: 1.0 * values[above] - values[below], _SIGN, own)

    if name in (*COMPARISONS, "max", "min"):
        return [gap(*inputs)]
    if name == "clamp":
        return [gap(inputs[1], inputs[0]), gap(inputs[1], inputs[2])]
    if name in STAIRS or (name == "convert_element_type" and is_truncation(operation)):
        shift = 0.5 if name == "round" else 0.0
        return [Mark((first,), lambda values: values[first] + shift, None, course)]
    if name == "rem":
        divisor = inputs[1]

        def turns(values: Mapping[int, Any]) -> Array:
            return 1.0 * values[first] / values[divisor]

        def whole_turns(values: Mapping[int, Any]) -> Array:
            """`turns` may round to the other side of an edge than the remainder does."""
            rest = values[operation.outputs[0]]
            return jnp.round((values[first] - rest) / values[divisor]) + 0.5

        reads, own = (first, divisor), Course.ANY if given[1] else course
        exact = Mark((*reads, operation.outputs[0]), whole_turns, None, own, levels_per_period=0)
        return [Mark(reads, turns, None, own), exact._replace(course=min(own, Course.STRAIGHT))]
    if name in WAVES:
        shift = 0.0 if name == "cos" else 0.5  # so that each extreme or pole is at a whole number
        return [Mark((first,), lambda values: values[first] / math.pi + shift, None, course, 2)]
    if name in _LEVELS:
        return [Mark((first,), _value(first), _LEVELS[name], course)]
    if name == "div" and given[1]:
        return [Mark((inputs[1],), _value(inputs[1]), _SIGN, given[1])]
    if name == "pow":
        pairs = zip(inputs, (_SIGN, _FLANKS), given, strict=True)
        return [
            Mark((number,), _value(number), levels, own) for number, levels, own in pairs if own
        ]
    if name in ("argmax", "argmin") and course:
        result = operation.outputs[0]
        return [Mark((result,), lambda values: values[result] + 0.5, None, Course.STRAIGHT, 0)]
    if name in ("reduce_max", "reduce_min") and course:
        find = jnp.argmax if name == "reduce_max" else jnp.argmin
        return [Mark((first,), lambda values: find(values[first]) + 0.5, None, Course.STRAIGHT, 0)]
    return []


def is_truncation(operation: Operation) -> bool:
    """Whether a conversion turns a real number into a whole one."""
    return operation.takes_reals and operation.equation.params["new_dtype"].kind in "iu"


def _course_of(operation: Operation, given: list[Course]) -> Course:
    name, course = operation.name, max(given)
    moving = [own for own in given if own]
    if not (moving and operation.gives_reals) or name in (*STAIRS, "sign"):
        return Course.LEVEL
    if name in _SUMS:
        return _course_of_sum(given if name in ("add", "add_any", "sub") else given * 2)
    if name in _LINEAR or name in LOOKUPS or name in ("select_n", "abs", "max", "min", "clamp"):
        return course
    if len(moving) > 1:
        return Course.ANY
    if name == "mul" or (name in ("div", "rem") and given[0]):
        return course
    if name in _LEVELS or name in (*WAVES, "div", "pow"):
        return max(course, Course.ONE_WAY)
    return Course.ANY


def _course_of_sum(terms: list[Course]) -> Course:
    several = sum(own > Course.LEVEL for own in terms) > 1
    return Course.ANY if several and max(terms) > Course.STRAIGHT else max(terms)


def _is_closed(operation: Operation) -> bool:
    """Whether it holds a function that we do not read, such as the body of a loop."""
    nested = any(True for _ in core.jaxprs_in_params(operation.equation.params))
    return "callback" in operation.name or (nested and operation.name in ("while", "scan"))


def _is_sharp(operation: Operation) -> bool:
    if operation.name == "convert_element_type":
        return is_truncation(operation)
    return operation.name in (*STAIRS, "rem", "abs", "square", "integer_pow")


def _shifts_a_clock(operation: Operation, clocks: set[int], program: Program) -> bool:
    """Whether it adds a state to the time, or scales such a sum."""
    read = clocks.intersection(operation.inputs)
    if operation.name in ("add", "sub"):
        return bool(read) and program.reads_states(operation.outputs[0])
    scales = operation.name in ("mul", "div") or operation.name in _LINEAR
    others = [number for number in operation.inputs if number not in read]
    return (
        scales
        and any(map(program.reads_states, read))
        and not any(map(program.reads_states, others))
    )


def _without_plain_waves(program: Program, marks: list[Mark]) -> list[Mark]:
    """A wave that nothing sharpens cannot be leapt over, so steps need not land on its extremes."""
    moving = [mark for mark in marks if mark.course]
    sharpened = {
        operation.inputs[0]
        for operation in program.needed_for([number for mark in moving for number in mark.reads])
        if operation.name in WAVES
    }
    return [
        mark._replace(
            lands=bool(mark.course) and (mark.levels_per_period != 2 or mark.reads[0] in sharpened)
        )
        for mark in marks
    ]
