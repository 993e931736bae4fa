"""What every plot shares: a style, literal text, and saving."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..sweeps import PICTURES, PathLike, check_output, replacing

_P = ParamSpec("_P")

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY, YELLOW = COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442"),
)
_STYLE: dict[Any, Any] = {
    "axes.formatter.min_exponent": 4,
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "legend.frameon": False,
    "text.usetex": False,
}


class Picture(Figure):
    """A Figure that needs no pyplot, and shows itself in a notebook."""

    def draw(self, renderer: Any) -> None:
        with style():  # ticks are made only now
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        import io

        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()


def style() -> AbstractContextManager[None]:
    """Within this context, your own figures are drawn in the style of ours."""
    return mpl.rc_context(_STYLE)


def styled(draw: Callable[_P, Figure]) -> Callable[_P, Figure]:
    """Draw in the project's style, and leave the user's settings alone."""

    @functools.wraps(draw)
    def wrapped(*args: _P.args, **keywords: _P.kwargs) -> Figure:
        with style():
            return draw(*args, **keywords)

    return wrapped


def literal(text: object) -> str:
    """`text` as it stands. Matplotlib would take what lies between dollar signs for a formula."""
    return str(text).replace("$", r"\$")


def label(name: object, unit: str = "") -> str:
    return literal(f"{name} ({unit})" if unit else name)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure as PNG, SVG or PDF. The file appears whole or not at all."""
    with replacing(check_output(path, PICTURES)) as partial:
        figure.savefig(partial, dpi=150)


def scale_for(values: Any, ratio: float = 50) -> Any:
    """Logarithmic, if the values are positive and span a wide `ratio`."""
    finite = np.asarray(values)[np.isfinite(np.asarray(values))]
    return "log" if finite.size and 0 < ratio * finite.min() < finite.max() else "linear"


def named(values: xr.DataArray) -> str:
    return label(values.name, values.attrs.get("unit", ""))


def axis_scale(values: np.ndarray) -> Any:
    """Logarithmic, if the values are evenly spaced that way."""
    if len(values) < 3 or values.min() <= 0 or values.max() < 10 * values.min():
        return "linear"
    return "log" if np.allclose(np.diff(np.log(values), 2), 0, atol=1e-6) else "linear"


def legend_once(figure: Figure, axes: Any) -> None:
    """Below the figure, with one entry for each label in `axes`."""
    keys = {name: handle for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=4)
