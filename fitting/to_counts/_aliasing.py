"""A cycle faster than the counts passes through them just as a slower one does."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import ensemble
from ensemble.definition import Functions, traits
from ensemble.sweeps import Space

from ._problem import SeriesProblem

_FINER = 32  # moments between two counts, at which a fit is looked at
_COUNTS = 40  # the first so many
_STATES = 200  # along the run, at which the rates are matched


@dataclasses.dataclass(frozen=True)
class Alias:
    """The fit cycles with this `period`, and the counts are `spacing` apart."""

    period: float
    spacing: float
    run: Any  # (time, state)

    def slower(self, problem: SeriesProblem, place: np.ndarray) -> tuple[SeriesProblem, np.ndarray]:
        """The problem with its ranges widened, and the place in it where time passes more slowly.

        There every rate is smaller by one factor, so that the same counts see fewer whole cycles.
        """
        from scipy.optimize import least_squares

        turns, model, space = self.spacing / self.period, problem.model, problem.space
        factor = max(turns % 1, 1e-3) / turns
        values, first = problem.at(place), space.values(place)
        moving = [
            i
            for i, name in enumerate(space.names)
            if name in list(model.params)[: -len(model.states)]
        ]

        @jax.jit
        def rates(logs: Any) -> Any:
            scaled = values | {
                space.names[i]: first[i] * jnp.exp(x) for i, x in zip(moving, logs, strict=True)
            }
            functions, zero = (
                Functions(model, jnp.array([scaled[k] for k in model.params])),
                jnp.zeros(()),
            )
            held = functions.conditions(zero, jnp.ones(len(model.seasons)))

            def at(y: Any, past: Any) -> Any:
                slope = functions.rates(zero, y, jnp.tile(past, (len(model.delays), 1)), held)
                return jnp.append(slope, 1 / jnp.maximum(functions.delays(zero, y, held), 1e-100))

            return jax.vmap(at)(self.run, np.roll(self.run, 3, axis=0))

        slower = first.copy()
        with jax.enable_x64(True):
            wanted = factor * np.asarray(rates(np.zeros(len(moving))))
            scale = np.abs(wanted).max(axis=0) + 1e-300

            def misfit(logs: np.ndarray) -> np.ndarray:
                return np.append(np.nan_to_num((rates(logs) - wanted) / scale), 1e-4 * logs)

            slower[moving] *= np.exp(
                least_squares(misfit, np.zeros(len(moving))).x if moving else 0
            )
        ends = np.array([*np.transpose(list(space.ranges.values())), slower / 2, slower * 2])
        wide = Space(
            dict(
                zip(space.names, zip(ends.min(axis=0), ends.max(axis=0), strict=True), strict=True)
            )
        )
        return dataclasses.replace(problem, space=wide), wide.points(slower)


def alias_of(problem: SeriesProblem, place: np.ndarray) -> Alias | None:
    """None unless the fit at `place` turns more often than counts so far apart could show."""
    from scipy.signal import find_peaks

    model, times, values = problem.model, problem.observations.times, problem.at(place)
    if model.seasonal or traits(model).forced:  # then the calendar sets the pace
        return None
    spacing = float(np.median(np.diff(times)))
    # Uneven, so that these moments are not fooled in their turn.
    moments = np.arange(1, _FINER * min(len(times), _COUNTS))
    moments = np.minimum(times[-1] / len(moments), spacing / _FINER) * (
        moments - 0.5 * np.sin(moments**2) ** 2
    )
    params = {name: values[name] for name in model.params}
    run = ensemble.simulate(
        model, params, times=moments, warn=False, backend=problem.workers.hardware.backend
    )
    periods = []
    for output in problem.observations.observe.values():
        late = run[output].values
        peaks = moments[
            find_peaks(late, prominence=np.ptp(late) / 10 + 1e-6 * np.abs(late).max())[0]
        ]
        if len(peaks) > 4 and np.ptp(peaks) > moments[-1] / 2:
            periods.append(np.polyfit(np.arange(len(peaks)), peaks, 1)[0])
    period = max(periods, default=np.inf)
    if period >= 2 * spacing:
        return None
    states = np.column_stack([run[name].values for name in model.states])
    return Alias(float(period), spacing, states[:: max(len(states) // _STATES, 1)])
