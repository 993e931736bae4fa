"""A traced function of one member, which can be inspected and run again."""

import copy
import functools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from ._cancellation import Cancellation, find_cancellations
from ._gamma import gamma
from ._loops import may_not_end, with_limit
from ._nesting import nested_names
from ._operation import COMPARISONS, LOOKUPS, Operation, applied
from ._per_head import quotient

# Operations that can put a corner or a jump in the solution.
_KINKS = frozenset("abs ceil clamp floor ge gt le lt max min rem round sign".split()) | {
    *("argmax", "argmin", "reduce_max", "reduce_min", "sort")
}

_SWITCHES = {"gt": 1, "ge": 1, "lt": -1, "le": -1, "sign": 1}  # which way the gap is taken
_OWN_COMPARISONS = ("_interp", "remainder", "floor_divide")  # JAX's, not the user's
_CALLS = ("closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "remat2")
PARAMS = 0  # the number of the parameters among a program's values
_CUT_SHORT = -1  # in place of a value's number: whether a loop has reached its limit
# An absent population is shown to the model as a number below this. See `log_floor`.
_AS_ZERO = {"float64": 1e-250, "float32": 1e-24}


class Lookup(NamedTuple):
    """A table that is read at the value numbered `place`: between its `edges`, or by its rows."""

    place: int
    edges: int | None
    rows: int
    result: int


class Search(NamedTuple):
    """A call of `jnp.searchsorted`, as `jnp.interp` makes one."""

    edges: int
    place: int
    inside: range  # the values that it works out


class Program:
    """`function(params, *arguments)` as a flat list of operations on numbered values.

    The `arguments` are those that `Programs` lists: the time, then the states, their past and the
    conditions, as far as the function takes them.
    """

    def __init__(self, function: Callable[..., Any], params: Any, *arguments: Any) -> None:
        self._traced, result = jax.make_jaxpr(function, return_shape=True)(params, *arguments)
        self._result = jax.tree.structure(result)
        self._arguments = range(1, len(self._traced.in_avals))
        # The shape of `arguments`, with each leaf replaced by its number.
        self.inputs = jax.tree.unflatten(jax.tree.structure(arguments), self._arguments)
        has_past = len(arguments) > 3
        self._states = frozenset(jax.tree.leaves(self.inputs[1 : 2 + has_past]))
        self.conditions: list[int] = self.inputs[2 + has_past] if len(arguments) > 2 else []
        self._flatten(opening=False)

    def _flatten(self, opening: bool) -> None:
        count, self._opening = len(self._traced.in_avals), opening
        # For each value, the inputs that it depends on. The parameters are number 0.
        self.sources = [frozenset([i]) for i in range(count)]
        self.constants: dict[int, Any] = {}
        self.operations: list[Operation] = []
        self.searches: list[Search] = []
        self.interpolated: dict[int, list[int]] = {}  # what each `jnp.interp` lies between
        self._lookups: list[Lookup] = []
        self.inside_jax: set[int] = set()  # values that JAX's own functions work out
        self.outputs = self._inline(self._traced, list(range(count)))
        self._drop_unused()
        self.cancellations: dict[int, Cancellation] = find_cancellations(
            self.operations, self.constants, self.reads_states
        )

    @functools.cached_property
    def opened(self) -> "Program":
        """The same function for an analysis to read, with branches and inner calls laid open."""
        if not any(op.name in (*_CALLS, "cond") for op in self.operations):
            return self
        other = copy.copy(self)
        other._flatten(opening=True)
        return other

    def with_plain_rounding(self) -> "Program":
        """The same function, with none of its `cancellations` rearranged."""
        other = copy.copy(self)
        other.cancellations = {}
        return other

    @property
    def size(self) -> int:
        return len(self.operations)

    def reads_states(self, number: int) -> bool:
        """Whether the value with this number depends on the states, now or in the past."""
        return not self._states.isdisjoint(self.sources[number])

    def numbered(self, params: Any, *arguments: Any) -> dict[int, Any]:
        """The inputs by their numbers. The `arguments` hold a leaf in the place of each."""
        values = {0: params}
        jax.tree.map(values.__setitem__, self.inputs, arguments)
        return values

    def results(self, values: Mapping[int, Any]) -> Any:
        """What the function returns, picked from the `values` of all its operations."""
        return jax.tree.unflatten(self._result, [values[i] for i in self.outputs])

    def needed_for(self, numbers: Collection[int]) -> list[Operation]:
        """The operations that lead to the values with these `numbers`, in order."""
        needed, kept = set(numbers), []
        for operation in reversed(self.operations):
            if needed.intersection(operation.outputs):
                needed.update(operation.inputs)
                kept.append(operation)
        return kept[::-1]

    def bind(self, params: jax.Array) -> Callable[..., Any]:
        """The function for these parameters. What depends on them alone is worked out now.

        Its keyword `logs` may give the logarithms of some inputs, by their numbers. Its keyword
        `over` may give, for some results' places, the number of an input to divide them by.
        Its keyword `sides` may settle `switches`: 1 for above, -1 for below, and 0 for neither.
        """
        fixed = self.constants | {0: params}
        # Parameters are picked out of their array where they are used, not carried one by one.
        moving = [op for op in self.operations if self._reads(op) - {0} or op.name == "unstack"]
        self.evaluate([op for op in self.operations if not self._reads(op) - {0}], fixed)

        def function(*arguments: Any, logs: Any = None, over: Any = None, sides: Any = None) -> Any:
            values = fixed | dict(zip(self._arguments, jax.tree.leaves(arguments), strict=True))
            self.evaluate(moving, values, logs, sides)
            results = [
                quotient(moving, values, i, over[place]) if over and place in over else values[i]
                for place, i in enumerate(self.outputs)
            ]
            if _CUT_SHORT in values:
                results = [jnp.where(values[_CUT_SHORT], jnp.nan, x) for x in results]
            return jax.tree.unflatten(self._result, results)

        return function

    def evaluate(
        self,
        operations: Sequence[Operation],
        values: dict[int, Any],
        logs: Mapping[int, Any] | None = None,
        sides: Mapping[int, Any] | None = None,
    ) -> None:
        """Add the results of these `operations` to `values`. The keywords are as for `bind`."""
        for operation in operations:
            equation, inputs, outputs = operation
            name, operands = operation.name, [values[i] for i in inputs]
            if name in (*COMPARISONS, "sign") and operation.takes_reals:
                operands = [self.as_compared(i, values[i]) for i in inputs]
            if name == "log" and logs and inputs[0] in logs:
                results = [logs[inputs[0]]]
            elif name == "random_gamma" and not operands[0].ndim:
                results = [gamma(operands[0], jnp.asarray(operands[1]), **equation.params)]
            elif may_not_end(equation):
                results, cut_short = with_limit(equation, operands)
                values[_CUT_SHORT] = values.get(_CUT_SHORT, False) | cut_short
            else:
                results = applied(equation, operands)
            if outputs[0] in self.cancellations:
                results = [self.cancellations[outputs[0]].mended(values, results[0])]
            if sides and (side := sides.get(outputs[0])) is not None:
                results = [jnp.where(side == 0, results[0], side if name == "sign" else side > 0)]
            values.update(zip(outputs, results, strict=True))

    def as_compared(self, number: int, value: Any) -> Any:
        """What a comparison sees of a value. `n > 0` must be false for an absent population."""
        return flushed(value) if self.reads_states(number) else value

    def uses(self, inputs: Any) -> bool:
        """Whether the result depends on any of `inputs`, a part of `self.inputs`."""
        return any(jax.tree.leaves(self.users(inputs)))

    def users(self, inputs: Any) -> Any:
        """The result, with each leaf replaced by whether it depends on any of `inputs`."""
        wanted = set(jax.tree.leaves(inputs))
        return jax.tree.unflatten(
            self._result, [bool(self.sources[i] & wanted) for i in self.outputs]
        )

    def switches(self, inputs: Any) -> dict[int, tuple[int, ...]]:
        """The comparisons that depend on `inputs`: the number of each result, and its shape."""
        return {
            op.outputs[0]: op.shape
            for op in self.operations
            if op.name in _SWITCHES
            and op.takes_reals
            and self._reads(op) & set(jax.tree.leaves(inputs))
            and op.outputs[0] not in self.inside_jax
        }

    def compared(self, switches: Collection[int]) -> "Program":
        """The function that gives both terms of each switch: the one that is above, at side 1."""
        made, other = {op.outputs[0]: op for op in self.operations}, copy.copy(self)
        other.sources, other.constants = list(self.sources), dict(self.constants)
        pairs = [
            [*made[i].inputs, other._constant(0.0)][:2][:: _SWITCHES[made[i].name]]
            for i in switches
        ]
        return other._giving(pairs)

    def tables(self, time: int) -> "Program":
        """The function that gives where each table is read, by `time` alone, and its two ends."""
        used, other = {i for op in self.operations for i in op.outputs}, copy.copy(self)
        other.sources, other.constants = list(self.sources), dict(self.constants)
        found = [
            [x.place, other._constant(np.array([0.0, x.rows])) if x.edges is None else x.edges]
            for x in self._lookups
            if x.result in used
            and self.sources[x.place] - {0} == {time}
            and (x.edges is None or self.sources[x.edges] <= {0})
        ]
        return other._giving(found)

    def divides_by(self, inputs: Any) -> bool:
        """Whether any divisor depends on `inputs`."""
        moving = set(jax.tree.leaves(inputs))
        return any(
            op.name == "div" and self.sources[op.inputs[1]] & moving for op in self.operations
        )

    def kinked(self, inputs: Any) -> bool:
        """Whether the result may have corners or jumps as a function of `inputs`."""
        moving = set(jax.tree.leaves(inputs))
        return any(
            self._reads(op) & moving and _KINKS.intersection(nested_names(op.equation))
            for op in self.operations
        )

    def describe(self) -> str:
        """Text that changes whenever the function does, but not with its comments or layout."""
        constants = [(i, _listed(value)) for i, value in self.constants.items()]
        operations = [(_describe(op.equation), op.inputs, op.outputs) for op in self.operations]
        return repr((constants, operations, self.outputs, self._result))

    def describe_nested_constants(self) -> str:
        """The arrays inside its loops, branches and inner calls, which `describe` leaves out."""
        settings = [list(op.equation.params.values()) for op in self.operations]
        return repr([_listed(constant) for constant in _nested_constants(settings)])

    def _giving(self, results: list[list[int]]) -> "Program":
        self.outputs, self._result = jax.tree.flatten(results)
        self._drop_unused()
        return self

    def _reads(self, operation: Operation) -> frozenset[int]:
        return self.sources[operation.outputs[0]]

    def _new(self, sources: frozenset[int]) -> int:
        self.sources.append(sources)
        return len(self.sources) - 1

    def _constant(self, value: Any) -> int:
        number = self._new(frozenset())
        self.constants[number] = value
        return number

    def _inline(self, traced: Any, inputs: list[int]) -> list[int]:
        jaxpr, constants = getattr(traced, "jaxpr", traced), getattr(traced, "consts", ())
        numbers = dict(zip(jaxpr.invars, inputs, strict=True))
        numbers |= zip(jaxpr.constvars, map(self._constant, constants), strict=True)

        def number(atom: Any) -> int:
            return self._constant(atom.val) if isinstance(atom, core.Literal) else numbers[atom]

        for equation in jaxpr.eqns:
            reads = [number(atom) for atom in equation.invars]
            if equation.primitive.name == "jit":
                first, name = len(self.sources), equation.params.get("name")
                writes = self._inline(equation.params["jaxpr"], reads)
                if name in _OWN_COMPARISONS:
                    self.inside_jax.update(range(first, len(self.sources)))
                if name == "_interp" and len(reads) == 3:  # with more, the user has chosen the ends
                    self._lookups.append(Lookup(reads[0], reads[1], 0, writes[0]))
                if name == "_interp":
                    self.interpolated[writes[0]] = reads[2:]
                if name == "searchsorted" and len(reads) == 2:
                    self.searches.append(
                        Search(reads[0], reads[1], range(first, len(self.sources)))
                    )
            elif not equation.outvars:  # such as a print
                continue
            elif self._opening and equation.primitive.name in _CALLS:
                inner = equation.params.get("jaxpr") or equation.params["call_jaxpr"]
                writes = self._inline(inner, reads)
            elif self._opening and equation.primitive.name == "cond":
                writes = self._all_branches(equation, reads)
            else:
                sources = frozenset[int]().union(*(self.sources[i] for i in reads))
                writes = [self._new(sources) for _ in equation.outvars]
                self.operations.append(Operation(equation, reads, writes))
                if equation.primitive.name in LOOKUPS:
                    rows = equation.invars[0].aval.shape[0]
                    self._lookups.append(Lookup(reads[1], None, rows, writes[0]))
            numbers |= zip(equation.outvars, writes, strict=True)
        return [number(atom) for atom in jaxpr.outvars]

    def _all_branches(self, equation: core.JaxprEqn, reads: list[int]) -> list[int]:
        """Work out every branch of a `lax.cond`, and then select among their results."""
        branches = [self._inline(branch, reads[1:]) for branch in equation.params["branches"]]
        writes = []
        for variable, cases in zip(equation.outvars, zip(*branches, strict=True), strict=True):
            with jax.enable_x64(True):
                select = jax.make_jaxpr(lax.select_n)(np.int32(0), *[variable.aval] * len(cases))
            writes += self._inline(select, [reads[0], *cases])
        return writes

    def _drop_unused(self) -> None:
        self.operations = self.needed_for(self.outputs)


def flushed(value: Any) -> Any:
    """`value`, or 0 where it is so small that it stands for 0. Its derivative is kept."""
    tiny = jnp.abs(value) < _AS_ZERO.get(value.dtype.name, 0)
    return value - lax.stop_gradient(jnp.where(tiny, value, 0))


def _nested_constants(part: Any) -> Iterator[Any]:
    """Every array that is built into the functions among an equation's settings."""
    if isinstance(part, tuple | list):
        for item in part:
            yield from _nested_constants(item)
    elif isinstance(part, core.ClosedJaxpr | core.Jaxpr):
        yield from getattr(part, "consts", ())
        jaxpr = getattr(part, "jaxpr", part)
        atoms = [*(atom for equation in jaxpr.eqns for atom in equation.invars), *jaxpr.outvars]
        yield from (atom.val for atom in atoms if isinstance(atom, core.Literal))
        for equation in jaxpr.eqns:
            yield from _nested_constants(list(equation.params.values()))


def _listed(constant: Any) -> Any:
    is_key = jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant).tolist()


def _describe(equation: core.JaxprEqn) -> str:
    # A function among the settings, such as a derivative rule, prints as its address.
    settings = {k: str(v) for k, v in equation.params.items() if " at 0x" not in repr(v)}
    inner = [str(jaxpr) for jaxpr in core.jaxprs_in_params(equation.params)]
    return f"{equation.primitive.name}{sorted(settings.items())}{inner}"
