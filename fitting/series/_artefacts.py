"""Finerty's (1979) two arguments about the fur records, shown by simulation."""

from typing import Any

import numpy as np
import pandas as pd

import ensemble

from ._phases import moving_lag

_TRANSIENT = 200.0


def different_places(years: int = 80, slower: float = 0.04) -> pd.DataFrame:
    """Hares from a place whose cycle is a little `slower`, beside lynx from another.

    In both places the lynx trail the hares. Returns the two series, `true_lag` within one place,
    and `apparent_lag` between the places, which drifts until the lynx seem to lead.
    """
    model = ensemble.models.kluane_basic
    times = np.arange(float(years))
    here, there = (
        ensemble.simulate(model, times=_TRANSIENT + times / scale) for scale in (1, 1 + slower)
    )
    table = pd.DataFrame({"hare": there.hare.values, "lynx": here.lynx.values}, times).rename_axis(
        "time"
    )
    period = ensemble.measure(model)["period"]
    lags = {
        name: moving_lag(pd.Series(hares.values, times), table.lynx, period=period, window=17)
        for name, hares in (("true_lag", here.hare), ("apparent_lag", there.hare))
    }
    return table.assign(**lags)


def trappers(responses: Any = (0, 0.25, 0.5, 0.75, 1)) -> pd.DataFrame:
    """The amplitude of the lynx pelt returns when trappers' effort follows the hares.

    Effort is the hares' density to the power `response`, and takes 2 % of the lynx a year at a
    density of 1. Returns the amplitude in orders, where the animals cycle and where they do not.
    """
    basic = ensemble.models.kluane_basic

    def pelts(t: Any, y: Any, p: Any) -> Any:
        return 0.02 * y["hare"] ** p["response"] * y["lynx"]

    def trapped(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
        rates = basic.rates(t, y, past, p)
        return {**rates, "lynx": rates["lynx"] - pelts(t, y, p)}

    model = basic.replace(
        rates=trapped,
        params={**basic.params, "response": 0.0},
        derived={"pelts": pelts},
        focus="pelts",
    )
    found = ensemble.sweep(
        model, ensemble.grid(response=responses, q_lynx=[212, 500]), progress=False
    )
    return pd.DataFrame(
        found.amplitude.values, pd.Index(responses, name="response"), ["cycling", "steady"]
    )
