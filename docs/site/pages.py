"""The pages that are written from the code: the gallery, and the two references."""

import inspect
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import popcycles as pc
from popcycles.cli import app

_YEARS = {
    "lemming": 20,
    "moose": 150,
    "adults": 200,
    "n": 20,
    "n_1": 100,
}  # in the gallery, by the focus
_INNER = (
    "check, covers, document, line, of, rows_within, year_at"  # methods that serve our own code
)


def gallery(pictures: Path) -> str:
    lines = ["# Gallery of models", "Each runs at its defaults. See also [models](models.md)."]
    for name, model in pc.models.BUILT_IN.items():
        until = _YEARS.get(model.focus, 50) * model.year
        run = pc.simulate(model, until=until, warn=False)
        pc.save(pc.plot.trajectory(run), pictures / f"{name}.png")
        rows = [
            f"| `{key}` | {x.value:.4g} | {_span(x.range)} | {x.unit} | {x.meaning} |"
            for key, x in model.params.items()
        ]
        table = "\n".join(["| | Default | Range | Unit | Meaning |", "|---" * 5 + "|", *rows])
        lines += [f"## {name}", f"{model.source}.", f"```text\n{model.equations}\n```"]
        lines += [f"![{name} through time](pictures/{name}.png)"]
        lines += ["<details><summary>Parameters</summary>", table, "</details>"]
    return "\n\n".join(lines)


def _span(ends: Any) -> str:
    return f"{ends[0]:.4g} to {ends[1]:.4g}" if ends else ""


def names() -> str:
    """Every public name, as reStructuredText. Sphinx then finds them under `pc`."""
    lines = ["Python reference\n================", "After ``import popcycles as pc``."]
    listed: set[int] = set()  # some have two names
    inner = [name for name in pc.__all__ if inspect.ismodule(getattr(pc, name))]
    for path, module in {"pc": pc, **{f"pc.{x}": getattr(pc, x) for x in inner}}.items():
        sys.modules[path] = module
        lines += [f"{path}\n{'-' * len(path)}", *[inspect.getdoc(module) or ""] * (module != pc)]
        for name in sorted(module.__all__, key=str.casefold):
            if not inspect.ismodule(thing := getattr(module, name)) and id(thing) not in listed:
                listed.add(id(thing))
                lines.append(_entry(f"{path}.{name}", thing))
    return "\n\n".join(lines)


def _entry(source: str, thing: Any) -> str:
    if inspect.isclass(thing):
        inherited = "tuple, int, Enum, IntEnum, BaseException"
        options = ["members:", f"inherited-members: {inherited}", f"exclude-members: {_INNER}"]
        return "\n   :".join([f".. autoclass:: {source}", *options])
    if inspect.isroutine(thing):
        return f".. autofunction:: {source}"
    about = getattr(thing, "source", None)
    about = about or (", ".join(thing) if isinstance(thing, dict) else str(thing))
    return f".. py:data:: {source}\n\n   {about}."


def commands() -> str:
    lines = ["# Command reference", "What they share is under [the command line](commands.md)."]
    for command in app.registered_commands:
        name = command.callback.__name__
        text = subprocess.check_output(
            [sys.executable, "-m", "popcycles", name, "--help"],
            env=os.environ | {"COLUMNS": "80"},
            text=True,
        )
        lines += [f"## {name}", f"```text\n{text}```"]
    return "\n\n".join(lines)
