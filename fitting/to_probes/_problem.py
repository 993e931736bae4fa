"""What is fitted to what: models, their targets, and the free parameters that they share."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import ensemble
from ensemble import InputError, Model, Regime
from ensemble.definition import Values, require_deterministic, require_known, resolve_one
from ensemble.measurement import PROMISES
from ensemble.sweeps import Free, Space, Workers, by_name, probe_gradients, ranges_of

from .._documents import Document, described
from ..targets import Target, as_target

_DIFFERENCE = 0.005  # of a range: wide enough that it does not see counts slip past a peak


@dataclasses.dataclass(frozen=True)
class Part:
    """One model and its target."""

    label: str
    model: Model
    target: Target
    params: dict[str, float]  # all of them; a free one's is where the search begins
    free: dict[str, int]  # the axis of the space that sets each free parameter

    def at(self, values: np.ndarray) -> dict[str, Any]:
        return self.params | {name: values[..., axis] for name, axis in self.free.items()}


class Trials(NamedTuple):
    """Points of the unit cube and what was measured there, with a row for each."""

    points: np.ndarray
    probes: np.ndarray  # a column for each probe of the targets; NaN where it cannot be trusted
    step: np.ndarray  # a column for each part
    steps: np.ndarray  # in one run; a column for each part

    def take(self, rows: Any) -> "Trials":
        return Trials(*(x[rows] for x in self))

    def join(self, other: "Trials") -> "Trials":
        return Trials(*map(np.concatenate, zip(self, other, strict=True)))

    def with_steps_from(self, other: "Trials") -> "Trials":
        """A row whose run failed has no step of its own, so it borrows the first of `other`."""
        step, steps = (
            np.where(np.isfinite(a), a, b[0]) for a, b in zip(self[2:], other[2:], strict=True)
        )
        return self._replace(step=step, steps=steps)


@dataclasses.dataclass(frozen=True)
class Problem:
    parts: tuple[Part, ...]
    space: Space
    workers: Workers = dataclasses.field(default_factory=Workers)

    def qualified(self, part: Part, name: str) -> str:
        """What a part's probe or parameter is called in the whole."""
        return name if len(self.parts) == 1 else f"{part.label}.{name}"

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The range of each probe of the targets."""
        return {
            self.qualified(part, name): ends
            for part in self.parts
            for name, ends in part.target.probes.items()
        }

    @property
    def bounds(self) -> np.ndarray:
        """The low ends and the high ends of `ranges`."""
        return np.array(list(self.ranges.values())).T

    @property
    def half_widths(self) -> np.ndarray:
        return np.diff(self.bounds, axis=0)[0] / 2

    @property
    def clearance(self) -> np.ndarray:
        """How far inside its range, in half-widths, a probe must be to stay in when remeasured."""
        promise = PROMISES["float64"]
        error = [promise.period if k.endswith("period") else promise.others for k in self.ranges]
        return np.minimum(error * np.abs(self.bounds).max(axis=0) / self.half_widths, 0.5)

    def document(self) -> Document:
        parts = [
            vars(part) | {"model": described(part.model), "target": part.target.document()}
            for part in self.parts
        ]
        return {"ranges": self.space.ranges, "parts": parts}

    def start(self) -> np.ndarray:
        values = {
            axis: part.params[k] for part in self.parts[::-1] for k, axis in part.free.items()
        }
        return self.space.points(np.array([values[axis] for axis in sorted(values)]))

    def offsets(self, probes: np.ndarray) -> np.ndarray:
        """How far each probe is from the centre of its range, in half-widths."""
        return (probes - self.bounds.mean(axis=0)) / self.half_widths

    def hits(self, probes: np.ndarray) -> np.ndarray:
        return (self.bounds[0] <= probes) & (probes <= self.bounds[1])

    def ranking(self, probes: np.ndarray) -> np.ndarray:
        """The rows from best to worst: most hits, then fewest probes missing, then nearest."""
        distance = np.nansum(self.offsets(probes) ** 2, axis=1)
        return np.lexsort((distance, np.isnan(probes).sum(axis=1), -self.hits(probes).sum(axis=1)))

    def measure(self, points: np.ndarray, max_steps: int | None = None) -> Trials:
        """The probes at full accuracy."""
        probes, step, steps = [], [], []
        for part in self.parts:
            found = self._swept(part, points, max_steps)
            trusted = found.regime.values != str(Regime.UNSETTLED)
            probes += [np.where(trusted, found[name].values, np.nan) for name in part.target.probes]
            step.append(found.solver_step.values)
            steps.append(found.solver_duration.values / step[-1])
        return Trials(points, np.array(probes).T, np.array(step).T, np.array(steps).T)

    def linearise(
        self, points: np.ndarray, near: Trials, *, splits: int = 2, sloped: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The probes (point, probe) and their slopes (point, probe, axis), for points `near`.

        Unless `sloped`, the slopes are left at 0, and it costs as much as one axis.
        """
        probes, slopes = list[np.ndarray](), list[np.ndarray]()
        for i, part in enumerate(self.parts):
            # All wait for the slowest, which need not settle to show the way.
            steps = max(3 * np.median(near.steps[:, i]), near.steps[0, i], 512)
            free = part.free if sloped else {}
            if part.target.census is not None:
                values, differences = self._differenced(part, points, free, int(8 * steps))
                probes, slopes = probes + list(values), slopes + list(differences)
                continue
            found, gradients = probe_gradients(
                *(part.model, part.at(self.space.values(points)), list(free)),
                splits=splits,
                max_steps=int(steps * splits / 2),
                workers=self.workers,
                among=len(near.points) * (1 if sloped else len(part.free)),
            )
            for name in part.target.probes:
                probes.append(np.broadcast_to(found[name], len(points)))
                slopes.append(np.zeros(points.shape))
                slopes[-1][:, list(free.values())] = gradients[name]
                slopes[-1] *= self.space.slopes(points)
        scaled = np.stack(slopes, axis=1)
        return np.array(probes).T, np.where(np.isfinite(scaled), scaled, 0)

    def _differenced(
        self, part: Part, points: np.ndarray, free: dict[str, int], max_steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """(probe, point) and (probe, point, axis), for a census, whose code has no derivatives."""
        axes = list(free.values())
        moves = np.where(points < 0.5, _DIFFERENCE, -_DIFFERENCE)
        around = points + moves * np.eye(points.shape[1] + 1)[[-1, *axes], None, :-1]
        found = self._swept(part, around.reshape(-1, points.shape[1]), max_steps)
        values = np.array([found[name] for name in part.target.probes]).reshape(
            -1, *around.shape[:2]
        )
        slopes = np.zeros((len(values), *points.shape))
        slopes[..., axes] = (values[:, 1:] - values[:, :1]).swapaxes(1, 2) / moves[:, axes]
        return values[:, 0], slopes

    def _swept(self, part: Part, points: np.ndarray, max_steps: int | None) -> Any:
        columns = part.at(self.space.values(points))
        return ensemble.sweep(
            part.model,
            {name: np.broadcast_to(value, len(points)) for name, value in columns.items()},
            census=part.target.census,
            max_steps=max_steps,
            progress=False,
            details=True,
            warn=False,
            **self.workers.keywords,
        )


def make_problem(
    pairs: Sequence[tuple[Model, Any]],
    free: Free,
    params: Values | None,
    probes: Sequence[str] | None,
    workers: Workers,
) -> Problem:
    """With several models, a plain name reaches all that have it, and `model.name` only one."""
    if not pairs or not all(isinstance(model, Model) for model, _ in pairs):
        raise InputError("Each model to fit must be an ensemble.Model.")
    names = [model.name for model, _ in pairs]
    labels = [name if names.count(name) == 1 else f"{name}-{i + 1}" for i, name in enumerate(names)]
    free, wanted = by_name(free), None if probes is None else by_name(probes)
    unused = {"parameter": dict.fromkeys([*(params or {}), *free]), "probe": dict(wanted or {})}

    def share(kind: str, given: Mapping[str, Any], label: str, own: Any) -> dict[str, str]:
        """For each of a part's own names that `given` reaches, the key that does."""
        if len(pairs) == 1:
            found = {key: key for key in given}
        else:
            found = {key: key for key in given if key in own or key == "all"}
            found |= {k.removeprefix(f"{label}."): k for k in given if k.startswith(f"{label}.")}
        for key in found.values():
            unused[kind].pop(key, None)
        return found

    parts, ranges = [], dict[str, tuple[float, float]]()
    for label, (model, target) in zip(labels, pairs, strict=True):
        keys = share("parameter", params or {}, label, [*model.params, *model.choices])
        model, values = resolve_one(
            model, {name: (params or {})[key] for name, key in keys.items()}
        )
        require_deterministic(model, "a joint fit")
        target = as_target(target).for_model(model) if wanted is None else as_target(target)
        if wanted is not None:
            target = target.for_model(model, list(share("probe", wanted, label, target.probes)))
        keys, axes = share("parameter", free, label, model.params), {}
        for name, ends in ranges_of(model, {name: free[key] for name, key in keys.items()}).items():
            key = keys.get(name, name if len(pairs) == 1 else f"{label}.{name}")
            low, high = ranges.setdefault(key, ends)
            ranges[key] = (max(low, ends[0]), min(high, ends[1]))
            if ranges[key][0] >= ranges[key][1]:
                raise InputError(f"The models' ranges of {key} do not overlap. Give it one.")
            axes[name] = list(ranges).index(key)
        parts.append(Part(label, model, target, {k: float(v) for k, v in values.items()}, axes))
    require_known("parameter", unused["parameter"], [k for p in parts for k in p.params])
    require_known("probe", unused["probe"], [k for p in parts for k in p.target.probes])
    return Problem(tuple(parts), Space(ranges), workers)
