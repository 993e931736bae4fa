"""Pictures of fits to probes."""

import numpy as np
from matplotlib.figure import Figure

from ensemble.drawing import GREEN, RED, Picture, literal, styled

from ._fit import Fit


@styled
def probes(fit: Fit) -> Figure:
    """Each probe against its range. Grey marks are where the other starts ended."""
    figure = Picture(figsize=(7.5, 1.5 + 0.34 * fit.total))
    axes = figure.subplots()
    rows, edge = np.arange(fit.total), 4
    offsets = fit.problem.offsets(fit.trials.probes)
    axes.axvspan(-1, 1, color=GREEN, alpha=0.12, linewidth=0)
    axes.plot(offsets[1:].T, rows, "|", color="0.7")
    for row, (name, offset) in enumerate(zip(fit.ranges, offsets[0], strict=True)):
        colour, place = (
            GREEN if fit.hits[name] else RED,
            np.nan_to_num(np.clip(offset, -edge, edge)),
        )
        if np.isfinite(offset):
            axes.plot(
                place, row, "o" if abs(offset) <= edge else "<>"[int(offset > 0)], color=colour
            )
        text = f"{fit.probes[name]:.3g}" if np.isfinite(offset) else "does not apply"
        axes.annotate(text, (place, row), (7, -3), textcoords="offset points", color=colour)
    ranges = [literal(f"{name}  [{low:g}, {high:g}]") for name, (low, high) in fit.ranges.items()]
    axes.set_yticks(rows, ranges)
    axes.set_xticks([-3, -1, 0, 1, 3], ["-3", "low", "centre", "high", "3"])
    axes.set(xlim=(-edge - 0.3, edge + 1), ylim=(fit.total - 0.4, -0.6))
    axes.set_xlabel("distance from the centre of the range, in half-widths")
    values = ", ".join(f"{name} = {value:.4g}" for name, value in fit.free.items())
    title = f"{fit.title}: {fit.matched} of {fit.total}" + f"\n{values}" * (len(fit.free) < 4)
    axes.set_title(literal(title))
    return figure
