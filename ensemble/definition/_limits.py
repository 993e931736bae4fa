"""What each population's equations do as it falls towards 0, from bounds on the traced program."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from ._array_bounds import joined
from ._bounds import Analysis
from ._functions import Programs, split, trace_functions
from ._intervals import EXACTLY_ZERO, IN_PROPORTION, Bounds
from ._model import Model

Flags = NDArray[np.bool_]

_MOST_ENTRIES = 2**16  # cases times states that are analysed at a time
_PRESENT = (1e-30, 1e30)  # the sizes over which a derived quantity must be above 0


class NearZero(NamedTuple):
    """Each array has an entry for each state. All but `empties` hold for any parameters.

    They do take the exponents at their defaults, and no divisor such as h + n at h = 0.
    """

    vanishes: Flags  # its rate, and what each pulse leaves of it, fade as it does
    supplied: Flags  # it may gain when it is 0 and has always been
    empties: Flags  # at the default parameters, its losses need not fade as fast as it does
    never_empties: Flags  # its losses fade that fast
    proportional: Flags  # its noise fades that fast


def near_zero(model: Model, programs: Programs) -> NearZero:
    states = len(model.states)
    blocks = np.array_split(np.arange(states), 1 + states**2 // _MOST_ENTRIES)
    with jax.enable_x64(True), jax.core.eval_context():
        parts = [_near_zero(model, programs, block) for block in blocks]
    return NearZero._make(np.concatenate(flags) for flags in zip(*parts, strict=True))


def _near_zero(model: Model, programs: Programs, which: NDArray[np.int_]) -> NearZero:
    """For the states numbered in `which`, with one case for each."""
    usual = Analysis(_defaults(model))
    proof = Analysis(Bounds.unknown((len(model.params),)), exponents=usual)
    time, conditions = Bounds.between(0, np.inf), _conditions(model)
    falling, anything = _states(model, which), _states(model, None)

    def own(arrays: list[Bounds]) -> Bounds:
        return joined(arrays, len(which)).each(lambda x: x[np.arange(len(which)), which])

    def rates(analysis: Analysis, past: list[Bounds]) -> Bounds:
        key = [Bounds.unknown((2,))] if model.draws else []
        pasts = [past] * len(model.delays)
        return own(analysis.results(programs.rates, time, falling, pasts, conditions, *key))

    def empties(rate: Bounds) -> Flags:
        return rate.may_be_negative & (rate.order < IN_PROPORTION)

    def proved(program: Any, *arguments: Any) -> Any:
        """The proof, after the analysis that finds its exponents."""
        usual.results(program, time, falling, *arguments, conditions)
        return proof.results(program, time, falling, *arguments, conditions)

    at_defaults, with_any_past = rates(usual, anything), rates(proof, anything)
    with_falling_past = rates(proof, falling) if model.delays else with_any_past
    restocked = np.zeros(len(which), bool)
    for jump in programs.jumps:
        changed = proved(jump)
        restocked |= own([changed.get(i, x) for i, x in enumerate(falling)]).order <= 0
    # With other exponents a rate may not fade, and the run watches for that. The noise's own
    # exponents do not matter to it, so they are analysed only after this.
    assumes = proof.assumes
    proportional = np.ones(len(which), bool)
    if programs.noise:
        for source in proved(programs.noise, [anything] * len(model.delays)).values():
            proportional &= own(_of_all_states(model, source)).order >= IN_PROPORTION
    return NearZero(
        vanishes=(with_any_past.order > 0) & ~restocked,
        supplied=(with_falling_past.order <= 0) | restocked | (assumes & (with_any_past.order > 0)),
        empties=empties(at_defaults),
        never_empties=~empties(with_any_past) & (not assumes),
        proportional=proportional,
    )


def positive_derived(model: Model, programs: Programs) -> Flags:
    """For each derived quantity, whether it is above 0 while every population is."""
    program, (least, most) = programs.derived, _PRESENT
    states = [Bounds.between(least, most, shape) for shape in model.state_shapes.values()]
    with jax.enable_x64(True), jax.core.eval_context():
        analysis = Analysis(_defaults(model))
        found = analysis.results(program, Bounds.between(0, np.inf), states, _conditions(model))
    lowest = np.array([bounds.low.min() for bounds in found])
    # Without a switch, a bound of 0 is only approached, as exp(-n) approaches it.
    switched = program.kinked(program.inputs) | np.array(program.users(program.conditions), bool)
    return (lowest > 0) | ((lowest == 0) & ~switched)


def transfers(model: Model, programs: Programs) -> dict[str, Flags]:
    """The named sources of noise that move animals between states, with the states of each.

    Such a source pushes its states in opposite directions. Environmental noise may do so too, but
    its effect on a population is in proportion to that population, and vanishes only with it.
    """
    if programs.noise is None or not any(programs.noise.users([])):
        return {}
    count, past = len(model.states), [_states(model, None)] * len(model.delays)
    populations = np.isin(model.states, model.positive)
    arguments = (Bounds.between(0, np.inf), _states(model, np.arange(count)), past)
    with jax.enable_x64(True), jax.core.eval_context():
        sources = Analysis(_defaults(model)).results(programs.noise, *arguments, _conditions(model))
    found = {}
    for name, source in sources.items():
        g = joined(_of_all_states(model, source), count)  # (falling state, moved state)
        moved = np.asarray((g.order < EXACTLY_ZERO).any(axis=0))
        opposed = g.may_be_negative.any() and g.may_be_positive.any() and moved.sum() > 1
        fades = np.where(np.eye(count, dtype=bool), g.order >= IN_PROPORTION, g.order > 0)
        is_weather = (fades == np.eye(count, dtype=bool))[:, moved & populations].all()
        if name and opposed and not is_weather:
            found[name] = moved
    return found


@functools.lru_cache(maxsize=256)
def unlinked_flow(model: Model) -> tuple[str, str] | None:
    """Two states whose own noise reads the same states with opposite signs, if there are any.

    A sign means nothing in a state's own noise, so a flow between them was probably meant.
    """
    program = trace_functions(model, np.dtype(np.float64)).noise
    if program is None:
        return None
    anything, names = _states(model, None), list(model.state_shapes)
    arguments = (Bounds.between(0, np.inf), anything, [anything] * len(model.delays))
    with jax.enable_x64(True), jax.core.eval_context():
        own = Analysis(_defaults(model)).results(program, *arguments, _conditions(model))[""]
    reads = program.results(dict(enumerate(program.sources)))[""]
    losing = [i for i, g in own.items() if g.may_be_negative.all() and not g.may_be_positive.any()]
    gaining = [i for i, g in own.items() if g.may_be_positive.all() and not g.may_be_negative.any()]
    pairs = [(names[i], names[k]) for i in losing for k in gaining if reads[i] == reads[k]]
    return pairs[0] if pairs else None


def _defaults(model: Model) -> Bounds:
    """A default of 0 may hide a term that a sweep switches on, so it stands for a small value."""
    defaults = np.array(list(model.defaults.values()))
    defaults = np.where(defaults == 0, 0.1, defaults)
    return Bounds.between(defaults, defaults)


def _conditions(model: Model) -> list[Bounds]:
    """Each season may be on or off, and each covariate at any of its values."""
    conditions = [Bounds.between(0, 1)] * len(model.seasons)
    for table in model.covariates.values():
        level, zero = Bounds.between(table.values.min(), table.values.max()), Bounds.between(0, 0)
        conditions += [zero, level, zero]  # the start, value and slope of its `Line`
    return conditions


def _states(model: Model, falling: NDArray[np.int_] | None) -> list[Bounds]:
    """Bounds on each array of states, with a case for each state that is `falling`."""
    populations = np.isin(model.states, model.positive)
    falls = np.zeros((1, len(populations)), bool)
    if falling is not None:
        falls = (falling[:, None] == np.arange(len(populations))) & populations
    whole = Bounds(
        low=np.where(populations, 0, -np.inf) + np.zeros(falls.shape),
        high=np.where(falls, 1, np.inf),
        order=falls.astype(float),
    )
    places = split(model.state_shapes, np.arange(len(populations)))
    return [whole.each(lambda x, part=part: x[:, part]) for part in places]  # type: ignore[misc]


def _of_all_states(model: Model, source: dict[int, Bounds]) -> list[Bounds]:
    """A source of noise, with 0 for the states that it leaves out."""
    shapes = model.state_shapes.values()
    return [source.get(i, Bounds.between(0, 0, shape)) for i, shape in enumerate(shapes)]
