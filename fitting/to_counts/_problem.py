"""The residuals of a model against a time series, by multiple shooting."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ensemble import Model
from ensemble.definition import as_rows
from ensemble.sweeps import Shots, Space, Workers, shoot

from .._documents import Document, described
from ._observations import Observations

_MAX_NODES, _TIMES_IN_A_PIECE = 32, 4


@dataclasses.dataclass(frozen=True, eq=False)
class SeriesProblem:
    """A *point* holds the free parameters' places in the unit cube, then the states at each node.

    `params` has the model's, and then `<column>_share` for each column: the share that is counted.
    """

    model: Model
    observations: Observations
    params: dict[str, float]
    space: Space
    workers: Workers = dataclasses.field(default_factory=Workers)

    @functools.cached_property
    def nodes(self) -> np.ndarray:
        """Which of the observed times the pieces restart at."""
        times = len(self.observations.times)
        gap = max(min(_TIMES_IN_A_PIECE, times - 2), -(-times // _MAX_NODES))
        return np.arange(gap, times - 1, gap)

    @property
    def box(self) -> np.ndarray:
        states = np.full(len(self.nodes) * len(self.model.states), np.inf)
        return np.array(
            [np.append(np.zeros(self._axes), -states), np.append(np.ones(self._axes), states)]
        )

    @property
    def usual_starts(self) -> int:
        return 8 if self.model.random else 16

    def document(self) -> Document:
        seen = self.observations
        return {
            "ranges": self.space.ranges,
            "model": described(self.model),
            "values": self.params,
            "observations": vars(seen) | {"table": seen.table.to_dict("split")},
        }

    def at(self, place: np.ndarray) -> dict[str, Any]:
        return self.params | dict(zip(self.space.names, self.space.values(place).T, strict=True))

    def with_nodes(self, places: np.ndarray) -> np.ndarray:
        """Points for these places, with each node on the counts, or else at the start."""
        values, seen = self.at(places), self.observations
        columns = []
        for state, unit, logged in zip(self.model.states, self._units, self._logged, strict=True):
            guess = np.broadcast_to(values[f"{state}_0"], (len(self.nodes), len(places)))
            for column in [c for c, output in seen.observe.items() if output == state][:1]:
                counts = seen.table[column].interpolate("index", limit_direction="both").to_numpy()
                guess = np.broadcast_to(
                    counts[self.nodes, None] / values[f"{column}_share"], guess.shape
                )
            columns.append(np.log(np.maximum(guess / unit, 1e-3)) if logged else guess / unit)
        return np.hstack([places, np.transpose(columns, (2, 1, 0)).reshape(len(places), -1)])

    def linearised(self, points: np.ndarray, tie: float | None, splits: int = 1) -> Any:
        """Residuals and slopes. `tie` weighs the gaps between pieces; None runs in one piece."""
        model, values = self.model, self.at(points[:, : self._axes])
        params = as_rows(
            {name: np.broadcast_to(values[name], len(points)) for name in model.params}
        )
        restarts = self.nodes[: 0 if tie is None else None]
        nodes = self._states(
            points[:, self._axes :].reshape(len(points), -1, len(model.states)), np
        )
        shots = shoot(
            *(model, params, self._moving, self.observations.times),
            *(restarts, nodes[:, : len(restarts)]),
            splits=splits,
            workers=self.workers,
        )
        idle = [(0, 0)] * 3 + [(0, len(self.nodes) - len(restarts)), (0, 0)]
        with jax.enable_x64(True):
            found = self._chained(
                points, shots._replace(by_node=np.pad(shots.by_node, idle)), tie or 0.0
            )
        return tuple(np.array(x) for x in found[::-1])

    @functools.cached_property
    def _chained(self) -> Any:
        """The residuals' slopes and values, by the chain rule through each point's shots."""

        def twice(point: Any, shots: Shots, tie: Any) -> tuple[Any, Any]:
            return (self._residuals(point, shots, tie),) * 2

        return jax.jit(jax.vmap(jax.jacfwd(twice, has_aux=True), (0, 0, None)))

    def _residuals(self, point: Any, shots: Shots, tie: Any) -> Any:
        model, seen = self.model, self.observations
        free = self.space.unclipped(point[: self._axes], jnp)
        values = self.params | dict(zip(self.space.names, free, strict=True))
        nodes = point[self._axes :].reshape(-1, len(model.states))
        moving = (jnp.array([values[name] for name in self._moving]), self._states(nodes, jnp))
        by_param, by_node = (x - jax.lax.stop_gradient(x) for x in moving)  # 0, with a slope
        outputs = (
            shots.outputs + shots.by_param @ by_param + jnp.tensordot(shots.by_node, by_node)
        ).T
        expected = [
            values[f"{c}_share"] * outputs[model.outputs.index(o)] for c, o in seen.observe.items()
        ]
        reached = outputs[: len(model.states), self.nodes].T / self._units
        reached = jnp.where(
            self._logged, jnp.log(jnp.where(self._logged, jnp.maximum(reached, 1e-300), 1)), reached
        )
        gaps = jnp.where(tie > 0, tie * self.residual_size * (reached - nodes), 0)
        return jnp.concatenate([seen.residuals(jnp.stack(expected)), gaps.ravel()])

    def _states(self, nodes: Any, xp: Any) -> Any:
        """The states that a point's coordinates for its nodes stand for."""
        with np.errstate(over="ignore"):
            return self._units * xp.where(self._logged, xp.exp(nodes * self._logged), nodes)

    @property
    def _moving(self) -> list[str]:
        """The free parameters that are the model's."""
        return [name for name in self.space.names if name in self.model.params]

    @property
    def _axes(self) -> int:
        return len(self.space.names)

    @property
    def _logged(self) -> np.ndarray:
        return np.array([state in self.model.positive for state in self.model.states])

    @functools.cached_property
    def _units(self) -> np.ndarray:
        """A usual size for each state."""
        seen = self.observations
        counted = {
            o: seen.table[c].abs().median() / self.params[f"{c}_share"]
            for c, o in seen.observe.items()
        }
        return np.array(
            [counted.get(s) or abs(self.params[f"{s}_0"]) or 1 for s in self.model.states]
        )

    @property
    def residual_size(self) -> float:
        """Of a count that is off by its own size, so gaps weigh alike under any error model."""
        size = float(np.nanmean(np.abs(self.observations.counts)))
        return {"lognormal": 1.0, "poisson": size**0.5, "normal": size}[self.observations.error]
