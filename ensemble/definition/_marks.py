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

from ._operation import COMPARISONS, LOOKUPS, REARRANGING, Operation
from ._program import PARAMS, Program

_SIGN = np.zeros(1)
# A bell exp(-z^2 / 2) passes these at 2, 4 and 8 standard deviations.
_FLANKS = np.array([-32.0, -8, -2, 0, 2, 8, 32])
_RAMP = np.array([-8.0, 0, 8])
_LEVELS = {"exp": _FLANKS, "exp2": _FLANKS, "expm1": _FLANKS, "cosh": _FLANKS}
_LEVELS |= dict.fromkeys(["logistic", "tanh", "erf", "erfc", "atan"], _RAMP)
# Each of these runs one way on either side of 0.
_LEVELS |= dict.fromkeys("abs sign square integer_pow sqrt rsqrt cbrt log log1p".split(), _SIGN)
_LEVELS |= dict.fromkeys(
    "acos acosh asin asinh atanh erf_inv log2 one_minus_square sinh".split(), _SIGN
)
STAIRS = ("floor", "ceil", "round")
WAVES = ("sin", "cos", "tan")
_LINEAR = REARRANGING | {"neg", "convert_element_type"}
_SUMS = ("add", "add_any", "sub", "reduce_sum", "cumsum", "scatter-add")
_EXAMINED = {*_LEVELS, *STAIRS, *WAVES, *_LINEAR, *_SUMS, *COMPARISONS, *LOOKUPS} | set(
    "argmax argmin clamp div dot_general dynamic_update_slice is_finite max min mul pow "
    "reduce_max reduce_min reduce_prod rem scatter select_n".split()
)


class Course(enum.IntEnum):
    """How a value moves with time between two edges. Each kind includes those before it."""

    CONSTANT = 0
    LINEAR = 1
    MONOTONE = 2
    ANY = 3


class Mark(NamedTuple):
    reads: tuple[int, ...]  # the numbers of the values that it is made from
    position: Callable[[Mapping[int, Any]], Array]
    # The levels in order, or the number of the value that holds them, or None for whole numbers.
    levels: np.ndarray | int | None
    course: Course
    levels_per_period: int = 1  # if those are the whole numbers. 0 means that it sets no period.
    lands: bool = True  # whether steps must land on its edges

    @property
    def is_wave(self) -> bool:
        return self.levels_per_period == 2


class Marks(NamedTuple):
    marks: list[Mark]
    why_unexamined: str | None  # a use of the time that cannot be examined, in words
    has_instant: bool  # it asks whether the time is equal to something


def find_marks(program: Program) -> Marks:
    """For a `program` that is `opened`."""
    time = program.inputs[0]
    courses = {time: Course.LINEAR}  # of every value that reads the time and no state
    searched = {number for search in program.searches for number in search.inside}
    marks, why_unexamined, has_instant = [], None, False
    for operation in program.operations:
        result = operation.outputs[0]
        if time not in program.sources[result] or result in searched:
            continue
        given = [courses.get(number, Course.CONSTANT) for number in operation.inputs]
        if max(given) and _is_opaque(operation):
            why_unexamined = "it passes the time, or a function of it, into a loop or a callback"
        elif program.reads_states(result):
            continue
        elif max(given) and operation.name not in _EXAMINED:
            why_unexamined = f"it passes the time, or a function of it, to `{operation.name}`"
        else:
            marks += _marks_of(operation, given)
            if operation.name == "eq" and result not in program.inside_jax:
                has_instant |= max(given) is Course.LINEAR
        courses.update(dict.fromkeys(operation.outputs, _course_of(operation, given)))
    for search in program.searches:
        is_timed = search.place in courses and not program.reads_states(search.place)
        if is_timed and program.sources[search.edges] <= {PARAMS}:
            reads = (search.place, search.edges)
            marks.append(Mark(reads, _value(search.place), search.edges, courses[search.place]))
    if _sharpens_a_mixed_clock(program, courses):
        why_unexamined = "it mixes the time with a state, and then makes a wave, a bell or a step"
    return Marks(_with_landings_chosen(program, marks), why_unexamined, has_instant)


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
    if name in STAIRS or is_truncation(operation):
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
        return [Mark(reads, turns, None, own), exact._replace(course=min(own, Course.LINEAR))]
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
        return [Mark((result,), lambda values: values[result] + 0.5, None, Course.LINEAR, 0)]
    if name in ("reduce_max", "reduce_min") and course:
        find = jnp.argmax if name == "reduce_max" else jnp.argmin
        return [Mark((first,), lambda values: find(values[first]) + 0.5, None, Course.LINEAR, 0)]
    return []


def is_truncation(operation: Operation) -> bool:
    """Whether it converts a real number to a whole one."""
    if operation.name != "convert_element_type":
        return False
    return operation.takes_reals and operation.equation.params["new_dtype"].kind in "iu"


def _course_of(operation: Operation, given: list[Course]) -> Course:
    name, course = operation.name, max(given)
    moving = [own for own in given if own]
    if not (moving and operation.gives_reals) or name in (*STAIRS, "sign"):
        return Course.CONSTANT
    if name in ("add", "add_any", "sub"):
        return _course_of_sum(given)
    if name in _SUMS:  # which add up several moving entries of one operand
        return _course_of_sum([course, course])
    if name in _LINEAR or name in LOOKUPS or name in ("select_n", "abs", "max", "min", "clamp"):
        return course
    if len(moving) > 1:
        return Course.ANY
    if name == "mul" or (name in ("div", "rem") and given[0]):
        return course
    if name in _LEVELS or name in (*WAVES, "div", "pow"):
        return max(course, Course.MONOTONE)
    return Course.ANY


def _course_of_sum(terms: list[Course]) -> Course:
    several = sum(own > Course.CONSTANT for own in terms) > 1
    return Course.ANY if several and max(terms) > Course.LINEAR else max(terms)


def _is_opaque(operation: Operation) -> bool:
    """Whether it holds a function that we do not read, such as the body of a loop."""
    return "callback" in operation.name or operation.name in ("while", "scan")


def _sharpens_a_mixed_clock(program: Program, courses: Mapping[int, Course]) -> bool:
    """Whether a state moves the time of an event, or sets its width. No mark can follow that.

    A *clock* is the time itself, or the time of year. A plain comparison of one with a state is a
    threshold, which the solver locates.
    """
    clocks, shifted, scaled = {program.inputs[0]}, set[int](), set[int]()
    for operation in program.operations:
        name, inputs, result = operation.name, operation.inputs, operation.outputs[0]
        is_stair = name in (*STAIRS, "rem") or is_truncation(operation)
        is_bell = name in ("abs", "square", "integer_pow", "pow") or inputs[:1] == inputs[1:]
        if (is_stair or is_bell or name in WAVES) and (shifted | scaled).intersection(inputs[:1]):
            return True
        if name in _LEVELS and inputs[0] in shifted:
            return True
        if result in program.interpolated:
            continue
        if not program.reads_states(result):
            is_linear = courses.get(result) is Course.LINEAR
            clocks.update([result] if is_linear and clocks.intersection(inputs) else [])
        elif name in ("add", "sub") and (clocks | shifted).intersection(inputs):
            shifted.add(result)
        elif name in ("mul", "div") or name in _LINEAR:
            factors = inputs[:1] if name == "div" else inputs
            others = [number for number in inputs if number not in shifted]
            if shifted.intersection(factors) and not any(map(program.reads_states, others)):
                shifted.add(result)
            elif (clocks | shifted | scaled).intersection(factors):
                scaled.add(result)
    return any(search.place in shifted | scaled for search in program.searches)


def _with_landings_chosen(program: Program, marks: list[Mark]) -> list[Mark]:
    """Steps need not land on the extremes of a wave that nothing sharpens."""
    sharpening = {*_LEVELS, *COMPARISONS, "max", "min", "clamp", "pow"}
    read = [number for mark in marks if mark.course for number in mark.reads]
    read += [number for op in program.operations if op.name in sharpening for number in op.inputs]
    sharpened = {op.inputs[0] for op in program.needed_for(read) if op.name in WAVES}
    return [
        mark._replace(lands=bool(mark.course) and (not mark.is_wave or mark.reads[0] in sharpened))
        for mark in marks
    ]
