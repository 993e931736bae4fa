"""The names, units and provenance that results carry."""

import importlib.metadata
import json
from typing import Any

from ..definition import Model, Values
from ..measurement import probe_names

try:
    __version__ = importlib.metadata.version("popcycles")
except importlib.metadata.PackageNotFoundError:
    __version__ = "unknown"


def label_of(model: Model, parameter: str) -> str:
    """What a parameter is called in a result, where it stands beside the probes."""
    taken = [*probe_names(model), "member", "start", "lyapunov"]
    taken += [*census_names(model), "replicate"] if model.random else []
    return f"param_{parameter}" if parameter in taken else parameter


def census_names(model: Model) -> tuple[str, ...]:
    """The probes that a census adds."""
    others = [f"{name}_synchrony" for name in model.outputs if name != model.focus]
    return (*(f"{name}_sd" for name in model.outputs), *others, "extinction_time")


def unit_of(model: Model, name: str) -> str:
    """The unit of a probe or an output."""
    output, _, kind = name.rpartition("_")
    if name in model.states:
        return model.params[f"{name}_0"].unit
    if name in ("period", "rise", "fall", "extinction_time") or (
        kind == "lag" and output in model.outputs
    ):
        return model.time_unit
    if name == "lyapunov" and model.time_unit:
        return f"/{model.time_unit}"
    if kind == "rate" and output in model.states and name not in model.outputs:
        return f"{unit_of(model, output)}/{model.time_unit}" if model.time_unit else ""
    if name == "amplitude":
        return "orders"
    return unit_of(model, output) if output in model.states and kind != "synchrony" else ""


def units(unit: str) -> dict[str, str]:
    # Under the key "units", xarray would read "days" back as a time span.
    return {"unit": unit} if unit else {}


def provenance(model: Model, params: Values, settings: Values) -> dict[str, Any]:
    """The attributes that say what made a result. Nested ones are JSON, which NetCDF can hold."""
    return {
        "model": model.name,
        "choices": json.dumps({name: choice.value for name, choice in model.choices.items()}),
        "focus": model.focus,
        "params": json.dumps({name: float(value) for name, value in params.items()}),
        "settings": json.dumps(dict(settings)),
        "version": __version__,
    }
