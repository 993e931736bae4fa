"""`Point`: a bifurcation, of an equilibrium or of a periodic orbit."""

import dataclasses
import warnings

from ..definition import AccuracyWarning


@dataclasses.dataclass(frozen=True)
class Point:
    """A bifurcation.

    `kind` is "hopf" (a cycle is born), "fold" (two equilibria meet), "loss" (`species` can no
    longer persist, or just can), or "branch" (another equilibrium crosses this one).

    For an orbit it is "cycle-fold" (two orbits meet), "doubling", "torus", or "cycle-branch"
    (another crosses it, as when `species` can just invade), and `state` is where its focus peaks.
    """

    kind: str
    value: float
    state: dict[str, float]
    absent: tuple[str, ...]
    changes_stability: bool  # false if it is unstable on both sides
    period: float | None = None
    criticality: str | None = None  # "supercritical", "subcritical", "degenerate" or "unknown"
    species: str | None = None


def warn_of(faults: list[str]) -> None:
    if faults:
        more = f" There are {len(faults) - 1:,} more such faults." * (len(faults) > 1)
        warnings.warn(
            f"{faults[0]}, so points may be missing.{more}", AccuracyWarning, stacklevel=3
        )
