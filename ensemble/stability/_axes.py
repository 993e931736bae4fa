"""The parameters that a continuation moves, each scaled to run from 0 to 1."""

import numpy as np

from ..definition import InputError, Model, Values, resolve_one, skeleton
from ..sweeps import Space, ranges_of
from ._conserved import names_of_totals


class Axes:
    """`values` and `places` convert between the parameters and the unit cube."""

    def __init__(self, model: Model, params: Values | None, ranges: Values) -> None:
        model, values = resolve_one(model, params)
        self.model, self.ranges = skeleton(model), ranges_of(model, ranges)
        if whole := [name for name in self.ranges if model.discrete and name in model.delay_params]:
            raise InputError(f"{whole[0]} is a map's delay. Sweep its whole values instead.")
        if both := [name for name in self.ranges if name in (params or {})]:
            raise InputError(f"{both[0]} is both set and varied. Choose one.")
        self.fixed = {name: x for name, x in values.items() if name not in self.ranges}
        self._base = np.array(list(values.values()), float)
        self._rows = [list(values).index(name) for name in self.ranges]
        space = Space(self.ranges)
        self.values, self.places = space.unclipped, space.points
        # Away from round values, at which a total may be conserved by chance.
        self.conserved = names_of_totals(
            self.model, self.params(np.full((1, len(self._rows)), 0.43))[0]
        )

    def line(self, held: int, place: float) -> "Axes":
        """Of two axes, the other, with the one numbered `held` kept at `place`."""
        name = list(self.ranges)[held]
        fixed = self.fixed | {name: self.values(np.full(2, place))[held]}
        return Axes(self.model, fixed, {k: v for k, v in self.ranges.items() if k != name})

    def params(self, places: np.ndarray) -> np.ndarray:
        """Every parameter, with a row for each row of `places`."""
        params = np.tile(self._base, (len(places), 1))
        params[:, self._rows] = self.values(places)
        return params
