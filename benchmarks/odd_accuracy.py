"""Sets `simulate` and `measure` beside SciPy on the odd models. Each must be right, or flagged."""

import bisect
import enum
import itertools
import multiprocessing
import warnings
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import ensemble

from .odd_models import BRIEFEST, LATEST, LONGEST_PERIOD, Now, OddModel, odd_model

_YEARS = 3 * LATEST  # that SciPy solves
_SPAN = 4 * LONGEST_PERIOD  # over which its long run is measured
_TIMES = np.array([0.37, 1.9, 7.3, 19.1, LATEST - 0.3, LATEST + 1.3, LATEST + 8.7])  # simulated
_SETTLED = 1e-4  # the most that SciPy's last two spans may differ by, to count as the long run
_NEAR_ZERO = 1e-12  # SciPy's absolute tolerance for a state that starts at 0 or empties


class Verdict(enum.Enum):
    RIGHT = "right"
    FLAGGED = "flagged"
    WRONG = "wrong in silence"


class Finding(NamedTuple):
    seed: int
    verdict: Verdict
    long_run_compared: bool  # which needs SciPy's run to have settled
    remarks: list[str]


def audit(seeds: Iterable[int], processes: int = 1) -> dict[str, Any]:
    """How many models have each verdict, and what was found in those that are not right."""
    if processes == 1:
        findings = list(map(examine, seeds))
    else:
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(processes, context, max_tasks_per_child=25) as pool:
            findings = list(pool.map(examine, seeds))
    counts = Counter(finding.verdict for finding in findings)
    return {verdict.value: counts[verdict] for verdict in Verdict} | {
        "long runs compared": sum(finding.long_run_compared for finding in findings),
        "remarks": {finding.seed: finding.remarks for finding in findings if finding.remarks},
    }


def examine(seed: int) -> Finding:
    odd = odd_model(seed)
    model, reference = odd.as_model(), _Reference(odd)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = ensemble.simulate(model, odd.params, times=_TIMES * odd.year)
        probes = ensemble.measure(model, odd.params)
    ours = (ensemble.AccuracyWarning, ensemble.MemberWarning)
    flags = [str(warning.message) for warning in caught if issubclass(warning.category, ours)]
    faults = _faults_of_run(odd, run, reference)
    compared = probes["regime"] in ("steady", "cycle", "extinct") and reference.has_settled()
    if compared:
        faults += _faults_of_probes(odd, probes, reference)
    elif probes["regime"] == "irregular" and reference.has_settled() and reference.repeats():
        faults.append("it is called irregular")
    verdict = Verdict.WRONG if faults else Verdict.FLAGGED if flags else Verdict.RIGHT
    return Finding(seed, verdict, compared, faults + flags)


class _Reference:
    """SciPy's solution, with steps that are far shorter than any event. Time is in years."""

    def __init__(self, odd: OddModel) -> None:
        self._names, self._start = list(odd.initial), np.array(list(odd.initial.values()))
        self._edges = np.append(np.arange(0, _YEARS, odd.delay or _YEARS), _YEARS)
        self._pieces: list[Any] = []
        params = odd.defaults | odd.params
        reaches_zero = (self._start == 0) | np.isin(self._names, odd.empties)
        self.floors = np.where(reaches_zero, _NEAR_ZERO, 1e-280)
        for name, floor in odd.floors.items():
            self.floors[self._names.index(name)] = floor

        def slopes(t: float, y: np.ndarray) -> list[float]:
            past = self._named(self.at(t - odd.delay)) if odd.delay else {}
            return list(odd.rates(Now(np, np.float64(t), self._named(y), past, params)).values())

        y = self._start
        for span in itertools.pairwise(self._edges):
            with np.errstate(all="ignore"):
                solution = solve_ivp(
                    slopes,
                    span,
                    y,
                    rtol=1e-9,
                    atol=self.floors,
                    max_step=BRIEFEST,
                    dense_output=True,
                )
            if not solution.success:
                raise RuntimeError(f"SciPy could not solve model {odd.seed}: {solution.message}")
            self._pieces.append(solution.sol)
            y = solution.y[:, -1]
        self._spans = [self._span(_YEARS - _SPAN * back) for back in (2, 1)]

    def at(self, t: float) -> np.ndarray:
        if t <= 0 or not self._pieces:
            return self._start
        return self._pieces[min(bisect.bisect(self._edges, t), len(self._pieces)) - 1](t)

    def has_settled(self) -> bool:
        """Whether every state repeats its extremes, or is falling away to 0."""
        return all(
            self._is_level(name) or self.dies(name) for name in self._names if name != "catch"
        )

    def dies(self, name: str) -> bool:
        before, after = (span[name][1].max() for span in self._spans)
        floor = 1e3 * self.floors[self._names.index(name)]
        return bool(after < floor or (after < 1e-22 and after < before / 100))

    def extremes(self, name: str) -> tuple[float, float]:
        values = self._spans[1][name][1]
        return values.max(), values.min()

    def mean(self, name: str, orbit: float) -> float | None:
        """Over the last whole `orbit`, if that is no longer than a span."""
        times, values = self._spans[1][name]
        if orbit > _SPAN:
            return None
        inside = np.append(_YEARS - orbit, times[times > _YEARS - orbit])
        return float(np.trapezoid(np.interp(inside, times, values), inside) / orbit)

    def repeats(self, orbit: float = _SPAN, tolerance: float = _SETTLED) -> bool:
        """Whether each state was, one `orbit` before the end, about as it is at the end."""
        for name in (name for name in self._names if name != "catch" and not self.dies(name)):
            times, values = np.hstack([span[name] for span in self._spans])
            late = times > _YEARS - min(orbit, _SPAN)
            slack = tolerance * (orbit * np.abs(np.gradient(values, times)).max() + values.max())
            if np.abs(np.interp(times[late] - orbit, times, values) - values[late]).max() > slack:
                return False
        return True

    def _is_level(self, name: str) -> bool:
        before, after = (span[name][1] for span in self._spans)
        ends = [before.max(), before.min()], [after.max(), after.min()]
        return bool(np.allclose(*ends, rtol=_SETTLED, atol=0))

    def _named(self, y: np.ndarray) -> dict[str, Any]:
        return dict(zip(self._names, y, strict=True))

    def _span(self, begin: float) -> dict[str, np.ndarray]:
        """The times and the values of each state, on an even grid and at SciPy's own steps."""
        times, values = [], []
        for piece in self._pieces:
            own = np.unique(np.append(np.arange(piece.t_min, piece.t_max, BRIEFEST / 10), piece.ts))
            own = own[(own > max(begin, piece.t_min)) & (own <= begin + _SPAN)]
            if len(own):
                own = own[np.diff(own, append=np.inf) > 1e-7]
                times.append(own)
                values.append(piece(own))
        rows = zip(self._names, np.hstack(values), strict=True)
        return {name: np.stack([np.concatenate(times), row]) for name, row in rows}


def _faults_of_run(odd: OddModel, run: Any, reference: _Reference) -> list[str]:
    faults = []
    for i, t in enumerate(_TIMES):
        if t * odd.year > run.reliable_until or (i == 0 and run.reliable_until < run.time[1]):
            break
        for name, wanted, floor in zip(odd.initial, reference.at(t), reference.floors, strict=True):
            found = run[name].values[i] / odd.scales[name]
            slack = 1e-6 * odd.initial[name] if name in odd.empties else 1e3 * floor
            if not abs(found - wanted) <= 1e-4 * abs(wanted) + slack:
                faults.append(f"{name} is {found:.7g} in year {t:g}, and not {wanted:.7g}")
    return faults


def _faults_of_probes(odd: OddModel, probes: dict[str, Any], reference: _Reference) -> list[str]:
    faults, populations = [], [name for name in odd.initial if name != "catch"]
    if (probes["regime"] == "extinct") != any(map(reference.dies, populations)):
        faults.append(f"it is called {probes['regime']}")
    orbit = probes["period"] * probes["repeat"] / odd.year
    if orbit < _SPAN and not reference.repeats(orbit, 2e-4):
        faults.append(f"it does not repeat after {orbit:.7g} years")
    for name, floor in zip(odd.initial, reference.floors, strict=True):
        if name not in populations:
            continue
        high, low = (0.0, 0.0) if reference.dies(name) else reference.extremes(name)
        wanted = {"max": high, "min": low, "mean": high if high <= low * (1 + 1e-5) else None}
        if wanted["mean"] is None and (np.isfinite(orbit) or reference.repeats()):
            wanted["mean"] = reference.mean(name, orbit if np.isfinite(orbit) else LONGEST_PERIOD)
        for kind, value in wanted.items():
            found = probes[f"{name}_{kind}"] / odd.scales[name]
            if value is not None and not abs(found - value) <= 1e-3 * value + 1e3 * floor:
                faults.append(f"{name}_{kind} is {found:.7g}, and not {value:.7g}")
    return faults
