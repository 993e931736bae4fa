import dataclasses
from typing import Annotated, Any

from typer import Argument

from ..options import Json, Settings
from ..printing import print_json, print_table


def models(
    model: Annotated[str | None, Argument(help="A built-in model's name, or file.py:name.")] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """List the built-in models, or show one model's equations, parameters and source."""
    import ensemble

    from ..parsing import model_and_params

    if model is None:
        listed = ensemble.models.BUILT_IN.values()
        if as_json:
            return print_json({"models": {m.name: _describe(m, {}) for m in listed}})
        lines = [(m.name, ", ".join(m.states), m.source) for m in listed]
        return print_table([("model", "states", "source"), *lines])

    about = _describe(*model_and_params(model, settings))
    if as_json:
        return print_json(about)
    print("\n\n".join(filter(None, (about["name"], about["source"], about["equations"]))) + "\n")
    rows = [
        (
            name,
            p["value"],
            "{:.4g} to {:.4g}".format(*p["range"]) if p["range"] else "",
            *list(p.values())[2:],
        )
        for name, p in about["params"].items()
    ]
    rows += [
        (name, c["value"], _options(c["options"]), "", c["meaning"], "")
        for name, c in about["choices"].items()
    ]
    print_table([("name", "value", "range", "unit", "meaning", "source"), *rows])


def _options(options: list[str]) -> str:
    return ", ".join(options) if len(options) < 8 else f"{options[0]} to {options[-1]}"


def _describe(model: Any, values: dict[str, float]) -> dict[str, Any]:
    params = {
        k: dataclasses.replace(p, value=values.get(k, p.value)) for k, p in model.params.items()
    }
    words = ("name", "states", "focus", "delays", "time_unit", "equations", "source")
    return {name: getattr(model, name) for name in words} | {
        "params": {name: dataclasses.asdict(param) for name, param in params.items()},
        "choices": {name: dataclasses.asdict(choice) for name, choice in model.choices.items()},
    }
