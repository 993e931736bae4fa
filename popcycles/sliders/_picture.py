"""A trajectory and its phase plane, which are quick to draw again for another run."""

import io
import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from ensemble import Model
from ensemble.plot.figures import COLOURS, RED, Picture, label, literal, scale_for, style

_MOST_LINES = 6


class LivePicture:
    """Its layout is fixed and its ticks are few and plain, since those take most of the time."""

    def __init__(self, model: Model) -> None:
        self._names = list(dict.fromkeys([model.focus, *model.outputs]))[:_MOST_LINES]
        self._discrete, self._delay = model.discrete, next(iter(model.delay_params), None)
        with style():
            self.figure = Picture(figsize=(7.6, 3), dpi=100)
            self.figure.set_layout_engine("none")
            self._time = self.figure.add_axes((0.08, 0.15, 0.53, 0.75))
            self._plane = self.figure.add_axes((0.72, 0.15, 0.26, 0.75))
            self._lines = [
                self._time.plot([], [], color=colour, linewidth=1.2)[0]
                for colour, _ in zip(COLOURS, self._names, strict=False)
            ]
            (self._path,) = self._plane.plot([], [], "." if model.discrete else "-", linewidth=1)
            self._shade = self._time.axvspan(0, 0, color=RED, alpha=0.1, linewidth=0)
            names = list(map(literal, self._names))
            self.figure.legend(self._lines, names, loc=(0.07, 0.91), ncols=_MOST_LINES)
            self._time.set_xlabel(label("time", model.time_unit))
        self._canvas = FigureCanvasAgg(self.figure)

    def png(self, run: xr.Dataset) -> bytes:
        from PIL import Image

        times, values = run.time.values, np.array([run[name] for name in self._names])
        for line, row in zip(self._lines, values, strict=True):
            line.set_data(times, row)
        self._shade.set(x=run.reliable_until, width=times[-1] - run.reliable_until)
        self._time.set_xlim(0, times[-1])
        self._time.xaxis.set_major_locator(MaxNLocator(5))
        (x, x_name), (y, y_name) = self._phases(run, times, values)
        self._path.set_data(x, y)
        self._plane.set(xlabel=literal(x_name), ylabel=literal(y_name))
        for axes, side, shown in (
            (self._time, "y", values),
            (self._plane, "x", x),
            (self._plane, "y", y),
        ):
            _span(axes, side, shown)
        self._canvas.draw()
        image = Image.fromarray(np.asarray(self._canvas.buffer_rgba()))
        image.save(buffer := io.BytesIO(), "png", compress_level=1)
        return buffer.getvalue()

    def _phases(
        self, run: xr.Dataset, times: np.ndarray, values: np.ndarray
    ) -> list[tuple[np.ndarray, str]]:
        """The first two outputs; or a lone one against its own past, or against its rate."""
        first, name = values[0], self._names[0]
        if len(values) > 1:
            return [(first, name), (values[1], self._names[1])]
        if not (self._discrete or self._delay):
            return [(first, name), (np.gradient(first, times), f"rate of {name}")]
        lag = json.loads(run.attrs["params"])[self._delay] if self._delay else 0
        lag = max(lag, times[1] * self._discrete)
        return [
            (np.interp(times - lag, times, first, np.nan), f"{name}, {lag:.3g} before"),
            (first, name),
        ]


def _span(axes: Any, side: str, values: np.ndarray) -> None:
    """Fit the x or y axis to the values."""
    finite, axis = values[np.isfinite(values)], getattr(axes, f"{side}axis")
    logs = scale_for(finite) == "log"
    ends = np.array([finite.min(), finite.max()] if finite.size else [0, 1])
    ends = np.log10(ends) if logs else ends
    ends = ends + np.array([-0.05, 0.05]) * (max(np.ptp(ends), 1e-3 * abs(ends[1])) or 1)
    if axis.get_scale() != (scale := "log" if logs else "linear"):
        axes.set(**{f"{side}lim": (1, 2)})
        axes.set(**{f"{side}scale": scale})
    axes.set(**{f"{side}lim": 10**ends if logs else ends})
    axis.set_major_locator(LogLocator(numticks=5) if logs else MaxNLocator(4))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
