"""Carries bounds through a traced function. They hold for all states at once, and try none."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._array_bounds import anywhere_in, indexed, known_operands, matrix_product, rearranged, reduced
from ._intervals import (
    FAINT,
    Bounds,
    absolute,
    added,
    chosen,
    compared,
    either,
    in_the_limit,
    is_point,
    larger,
    multiplied,
    negated,
    raised_to,
    reciprocal,
    selected,
    shaped,
    tidied,
)
from ._loops import may_not_end
from ._operation import COMPARISONS, LOOKUPS, REARRANGING, Operation, applied
from ._program import Program

_LOGARITHM = -1e-3  # the order of log e, which grows more slowly than any power

_RISING: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "exp2": np.exp2,
    "expm1": np.expm1,
    "log1p": lambda x: np.log1p(np.maximum(x, -1)),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "tanh": np.tanh,
    "sinh": np.sinh,
    "asinh": np.arcsinh,
    "atan": np.arctan,
}


class Analysis:
    """Carries bounds through the model's functions.

    An exponent that is a parameter decides the order of a power, so nothing can be proved of that
    power for all parameters. If `exponents` is given, they are taken from that earlier analysis,
    and `assumes` tells whether any was.
    """

    def __init__(self, params: Bounds, exponents: "Analysis | None" = None) -> None:
        self._params, self._earlier = params, exponents
        self._exponents: dict[tuple[int, int], Bounds] = {}
        self.assumes = False

    def results(self, program: Program, *arguments: Any) -> Any:
        """The bounds of what `program` returns. Each of its arguments is replaced by bounds."""
        program = program.opened
        values = program.numbered(self._params, *arguments)
        values |= {number: _of_constant(x) for number, x in program.constants.items()}
        with np.errstate(all="ignore"):
            for operation in program.operations:
                operands = [values[number] for number in operation.inputs]
                found = self._apply(program, operation, operands)
                for number, bounds in zip(operation.outputs, found, strict=True):
                    if number in program.interpolated:
                        ends = [anywhere_in(values[i]) for i in program.interpolated[number]]
                        bounds = shaped(functools.reduce(either, ends), operation.shape)
                    elif number in program.cancellations:
                        departures = program.cancellations[number].departures
                        bounds = _cancelled(bounds, [values[i] for i in departures], operation)
                    values[number] = tidied(bounds)
        return program.results(values)

    def _apply(
        self, program: Program, operation: Operation, operands: list[Bounds]
    ) -> Sequence[Bounds]:
        name, settings = operation.name, operation.equation.params
        if name in REARRANGING:
            return rearranged(operation, operands, len(operands))
        fixed = not program.reads_states(operation.outputs[0])
        if name in LOOKUPS or name.startswith(("scatter", "dynamic_update_slice")):
            return [indexed(operation, operands)]
        if name == "dot_general":
            return [matrix_product(*operands, *settings["dimension_numbers"])]
        if name in ("reduce_sum", "reduce_max", "reduce_min", "cumsum"):
            return [reduced(operation, operands[0])]
        entries = [shaped(x, operation.shape) for x in operands if _fits(x, operation.shape)]
        if len(entries) == len(operands) and len(operation.outputs) == 1:
            if name == "pow":
                return [self._power((id(program), operation.outputs[0]), *entries)]
            if name in ("exp", "expm1", "sinh", "cosh", "exp2"):
                # exp(k log e) is a power in disguise.
                self.assumes |= bool((entries[0].order < 0).any())
            if (found := _elementwise(operation, entries, fixed)) is not None:
                return [found]
        if fixed and all(map(is_point, operands)) and _is_safe(operation):
            return list(
                map(_of_constant, applied(operation.equation, known_operands(operation, operands)))
            )
        return [_of_type(variable.aval) for variable in operation.equation.outvars]

    def _power(self, key: tuple[int, int], base: Bounds, exponent: Bounds) -> Bounds:
        limit = in_the_limit(exponent)
        self._exponents[key] = usual = limit
        if self._earlier is not None and not is_point(limit) and (base.order != 0).any():
            usual, self.assumes = self._earlier._exponents[key], True
        ends = [np.abs(x) ** k for x in absolute(base)[:2] for k in limit[:2]]
        low, high = functools.reduce(np.minimum, ends), functools.reduce(np.maximum, ends)
        order = np.minimum(base.order * usual.low, base.order * usual.high)
        order = np.where(base.order == 0, 0, order)
        # A negative base has real powers only at whole exponents.
        whole = (limit.low != limit.high) | (limit.low % 2 == 1)
        return Bounds(np.where((base.low < 0) & whole, -high, low), high, order)


def _elementwise(operation: Operation, operands: list[Bounds], fixed: bool) -> Bounds | None:
    name, first = operation.name, operands[0] if operands else Bounds.unknown(())
    match name:
        case "add" | "add_any":
            return added(*operands)
        case "sub":
            return added(first, negated(operands[1]))
        case "neg":
            return negated(first)
        case "mul":
            return multiplied(*operands)
        case "div" if operation.gives_reals:
            return multiplied(first, reciprocal(operands[1]))
        case "abs":
            return absolute(first)
        case "square" | "integer_pow" | "sqrt" | "rsqrt":
            power = {"square": 2, "sqrt": 0.5, "rsqrt": -0.5}.get(name)
            return raised_to(first, power or operation.equation.params["y"])
        case "max":
            return larger(*operands)
        case "min":
            return negated(larger(*map(negated, operands)))
        case "clamp":
            raised = larger(first, operands[1])
            return negated(larger(negated(raised), negated(operands[2])))
        case "select_n":
            return selected(first, operands[1:])
        case "convert_element_type" if operation.gives_reals or not operation.takes_reals:
            return first if operation.equation.params["new_dtype"] != np.bool_ else None
        case "rem" if not all(map(is_point, operands)):
            most = absolute(in_the_limit(operands[1])).high
            return Bounds(np.where(first.low < 0, -most, 0), most, np.zeros_like(most))
        case "log":
            limit, singular = in_the_limit(first), first.order != 0
            low, high = (np.log(np.maximum(x, 0)) for x in limit[:2])
            sign = -np.sign(first.order)
            low = np.where(singular, np.where(sign > 0, FAINT, -np.inf), low)
            high = np.where(singular, np.where(sign > 0, np.inf, -FAINT), high)
            return Bounds(low, high, np.where(singular, _LOGARITHM, 0))
        case "sin" | "cos" if not is_point(first):
            small, one = (first.order > 0) & (name == "sin"), np.ones_like(first.order)
            return chosen(small, first, Bounds(-one, one, 0 * one))
        case _ if name in COMPARISONS:
            return compared(name, first, operands[1], fixed)
        case _ if name in _RISING:
            limit, function = in_the_limit(first), _RISING[name]
            mapped = Bounds(function(limit.low), function(limit.high), 0 * first.order)
            in_proportion = (first.order > 0) & (function(0.0) == 0)
            return chosen(in_proportion, first, mapped)
        case "floor" | "ceil" | "round" | "sign" | "convert_element_type" if not is_point(first):
            low = np.where(first.low < 0, -np.inf, 0)
            return Bounds(low, np.where(first.high > 0, np.inf, 0), np.zeros_like(low))
    return None


def _of_constant(constant: Any) -> Bounds:
    if getattr(getattr(constant, "dtype", np.dtype(float)), "kind", "") not in tuple("biuf"):
        return Bounds.unknown(np.shape(constant))
    return tidied(Bounds.between(constant, constant))


def _of_type(aval: Any) -> Bounds:
    if aval.dtype == np.bool_:
        return Bounds.between(0, 1, aval.shape)
    return Bounds.unknown(aval.shape)


def _is_safe(operation: Operation) -> bool:
    """Whether it may be worked out now: it ends, calls no Python and draws nothing."""
    equation = operation.equation
    plain = all(isinstance(x.aval.dtype, np.dtype) for x in equation.invars)  # type: ignore[attr-defined]
    return plain and not (may_not_end(equation) or equation.effects or "callback" in operation.name)


def _fits(bounds: Bounds, shape: tuple[int, ...]) -> bool:
    own = bounds.low.shape[1:]
    pairs = zip(own, shape, strict=False)
    return len(own) in (0, len(shape)) and all(size in (1, wanted) for size, wanted in pairs)


def _cancelled(bounds: Bounds, departures: Sequence[Bounds], operation: Operation) -> Bounds:
    """A difference such as 1 - exp(-n) is as small as the largest of its departures."""
    orders = [shaped(x, operation.shape).order for x in departures]
    order = functools.reduce(np.minimum, orders)
    return chosen(order > 0, Bounds(0 * order - np.inf, 0 * order + np.inf, order), bounds)
