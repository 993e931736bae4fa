"""How the probes respond when one parameter moves and the others stay put."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..definition import InputError, Model, Values, positive, whole_number
from ..sweeps import Free, provenance, ranges_of, sweep
from ._baseline import baseline, free_names


def one_at_a_time(
    model: Model,
    params: Values | None = None,
    *,
    free: Sequence[str] | None = None,
    change: float = 0.5,
    **keywords: Any,
) -> pd.DataFrame:
    """Change each parameter by the share `change` either way, and try each form of the equations.

    Returns a table with `parameter`, `change`, `value` and the probes. Its first row is the
    baseline. A parameter at 0 does not move. Other keywords are `sweep`'s.
    """
    model, base = baseline(model, params)
    names, change = free_names(model, free), positive("change", change)
    cases = [("baseline", "", np.nan)] + [
        (name, f"{share:+.0%}", base[name] * (1 + share))
        for name in names
        for share in (-change, change)
    ]
    design = {
        name: [value if moved == name else base[name] for moved, _, value in cases] for name in base
    }
    parts = [sweep(model, design, **keywords)]
    for name, choice in model.choices.items():
        for option in choice.options if len(choice.options) < 10 else ():  # not a model's size
            other = model.choose(**{name: option})
            if other is not model and list(other.params) == list(model.params):
                cases.append((name, option, np.nan))
                parts.append(sweep(other, {k: [v] for k, v in base.items()}, **keywords))
    probes = pd.concat(
        [part.reset_coords(drop=True).to_pandas() for part in parts], ignore_index=True
    )
    table = pd.DataFrame(cases, columns=["parameter", "change", "value"]).join(probes)
    table.attrs = dict(provenance(model, base, {"change": change}))
    return table


def across_ranges(
    model: Model,
    params: Values | None = None,
    *,
    free: Free = "all",
    points: int = 21,
    **keywords: Any,
) -> xr.Dataset:
    """Move each parameter across its range while the others stay put.

    Returns the probes over `parameter` and `position`, with the coordinate `value`.
    """
    model, base = baseline(model, params)
    ranges, points = ranges_of(model, free), whole_number("points", points, 2)
    if points > 10**5:
        raise InputError(f"A range may have 100,000 points, not {points:,}.")
    values = np.array([np.linspace(*ends, points) for ends in ranges.values()])
    moved = np.array(list(ranges))[:, None]
    flat = sweep(
        model, {k: np.where(moved == k, values, v).ravel() for k, v in base.items()}, **keywords
    )
    dims = ("parameter", "position")
    return xr.Dataset(
        {
            name: (dims, x.values.reshape(values.shape), x.attrs)
            for name, x in flat.data_vars.items()
        },
        {"parameter": list(ranges), "value": (dims, values)},
        provenance(model, base, {"points": points}),
    )
