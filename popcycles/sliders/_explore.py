"""`explore`: a slider for each parameter, in a notebook."""

import contextlib
import math
from html import escape
from typing import Any

import ensemble
import fitting
from ensemble import InputError, Model
from ensemble.definition import Values, as_html, positive, require_known, resolve_one
from ensemble.sweeps import Free, by_name, ranges_of

from ..printing import DOUBTS
from ._picture import LivePicture

_MOST_SLIDERS = 60
_MOST_STEPS = 2**16  # for the probes, so that a slow member does not hold the sliders up
_ROWS = 2000


def explore(
    model: Model,
    target: Any = None,
    *,
    params: Values | None = None,
    free: Free | None = None,
    until: float | None = None,
) -> "Explorer":
    """Show a slider for each parameter, with the trajectory, the phase plane and the probes.

    It needs Jupyter and the extra `notebook`. The result's `params` holds the sliders' values,
    `probes` what was measured there, and `figure` the picture.

    Keywords:
        target: Ranges to show beside the probes, as `fit` takes them. A built-in model of lemmings
            or hares gets Greenland's or Kluane's.
        params: Where the sliders begin, and any choices.
        free: The parameters that get a slider, with any ranges, as in `fit`. By default all.
        until: The length of the trajectory. By default, about eight cycles.
    """
    try:
        import ipywidgets  # noqa: F401
    except ImportError:
        raise InputError(
            'Sliders need ipywidgets. Install the extra: pip install "popcycles[notebook]", or in '
            'a clone pip install ".[notebook]".'
        ) from None
    if target is None and model in ensemble.models.BUILT_IN.values():
        known = fitting.targets.BUILT_IN.values()
        target = next((x for x in known if x.species[0] == model.focus), None)
    model, values = resolve_one(model, params or {})
    target = None if target is None else fitting.targets.as_target(target).for_model(model)
    return Explorer(model, target, {k: float(x) for k, x in values.items()}, free, until)


class Explorer:
    def __init__(
        self, model: Model, target: Any, params: dict[str, float], free: Any, until: float | None
    ) -> None:
        import ipywidgets as widgets

        self.params, self._model, self._target = params, model, target
        ranges = _ranges(model, params, free)
        self.sliders = {name: _slider(model, name, params[name], x) for name, x in ranges.items()}
        self.probes = self._measured()
        if until is None:
            period = self.probes["period"]
            until = float(f"{8 * period:.2g}") if period > 0 else model.until or 100
        self._until = widgets.FloatText(
            positive("until", until), description="until", layout={"width": "200px"}
        )
        self._picture = LivePicture(model)
        self.figure = self._picture.figure
        self._image = widgets.Image(layout={"width": "100%", "max_width": "760px"})
        self._table = widgets.HTML(layout={"flex": "1 1 300px"})
        self._table.add_class("jp-RenderedHTMLCommon")  # as Jupyter shows any other table
        controls = [*self.sliders.values(), self._until]
        knobs = widgets.Box(controls, layout={"flex": "0 1 620px", "flex_flow": "row wrap"})
        knobs.layout.align_content = "flex-start"
        below = widgets.Box([knobs, self._table], layout={"flex_flow": "row wrap"})
        self.widget = widgets.VBox([self._image, below])
        self._draw()
        if model.delays and not model.random:
            _compile_buffers(model, params, ranges, until)
        for control in controls:
            control.observe(self._changed, "value")

    def _repr_mimebundle_(self, **keywords: Any) -> Any:
        """With the picture as a still, for a page that has no kernel."""
        still = {"image/png": bytes(self._image.value), "text/plain": f"Sliders: {self.params}"}
        return self.widget._repr_mimebundle_(**keywords) | still

    def _measured(self) -> dict[str, Any]:
        census = self._target and self._target.census
        return ensemble.measure(
            self._model, self.params, census=census, max_steps=_MOST_STEPS, warn=False
        )

    def _changed(self, change: Any) -> None:
        self.params |= {k: x.value for k, x in self.sliders.items() if x is change.owner}
        self._image.layout.visibility = "visible"
        try:
            self.probes = self._measured()
            self._draw()
        except InputError as error:  # what is on show belongs to other values
            self._image.layout.visibility, self.probes = "hidden", {}
            self._table.value = f"<b>{escape(str(error))}</b>"

    def _draw(self) -> None:
        until = positive("until", self._until.value)
        run = _run(self._model, self.params, until)
        self._image.value = self._picture.png(run)
        self._table.value = self._probes_as_html(run.reliable_until < until)

    def _probes_as_html(self, shaded: bool) -> str:
        ranges, regime, rows = (
            self._target.probes if self._target else {},
            self.probes["regime"],
            [],
        )
        usual = [
            x for x in self.probes if x.endswith(("period", "amplitude", "_max", "_min", "_lag"))
        ]
        for name in ranges or usual[:14]:
            rows.append({"probe": name, "value": f"{self.probes[name]:.4g}".replace("nan", "-")})
            if ranges:
                low, high = ranges[name]
                hit = low <= self.probes[name] <= high and regime != "unsettled"
                rows[-1] |= {
                    self._target.name: f"{low:g} to {high:g}",
                    "": "hit" if hit else "miss",
                }
        notes = [DOUBTS.get(regime, ""), self.probes.get("cause", "")]
        notes += ["The shaded part of the trajectory is not reliable."] * bool(shaded)
        return as_html(f"Regime: {regime}", rows, notes)


def _compile_buffers(model: Model, params: Values, ranges: dict[str, Any], until: float) -> None:
    """Each size of delay buffer is compiled apart, so the sliders' ends are tried beforehand."""
    tried = [x for x in ranges if model.params[x].range or x in model.delay_params]
    for values in ({**params, name: end} for name in tried for end in ranges[name]):
        with contextlib.suppress(InputError):
            ensemble.measure(model, values, max_steps=_MOST_STEPS, warn=False)
            _run(model, values, until)


def _run(model: Model, params: Values, until: float) -> Any:
    every = math.ceil(until / _ROWS) if model.discrete else until / _ROWS
    return ensemble.simulate(model, params, until=until, every=every, warn=False)


def _ranges(model: Model, params: dict[str, float], free: Free | None) -> dict[str, Any]:
    """One that has none reaches from 0 to twice its value."""
    asked = dict.fromkeys(model.params) if free is None else by_name(free)
    if "all" in asked and "all" not in model.params:
        asked = ranges_of(model, asked)
    require_known("parameter", asked, model.params)
    if len(asked) > _MOST_SLIDERS:
        raise InputError(f"There is room for {_MOST_SLIDERS} sliders. Name some with `free`.")
    found = {}
    for name, ends in asked.items():
        value = params[name]
        ends = ranges_of(model, {name: ends})[name] if ends or model.params[name].range else None
        ends = (*(ends or (0, 2 * value or 2)), value)
        found[name] = (min(ends), max(ends))
    return found


def _slider(model: Model, name: str, value: float, ends: tuple[float, float]) -> Any:
    import ipywidgets as widgets

    (low, high), param = ends, model.params[name]
    about = {"value": value, "description": name, "tooltip": f"{param.meaning} {param.unit}"}
    if model.discrete and name in model.delay_params:
        return widgets.IntSlider(min=low, max=high, **about)
    about["readout_format"] = ".4g"
    if low > 0 and high >= 100 * low:
        return widgets.FloatLogSlider(min=math.log10(low), max=math.log10(high), step=0.01, **about)
    return widgets.FloatSlider(min=low, max=high, step=(high - low) / 200, **about)
