"""Seeded models that are put together from the odd things that people write.

Each has a prey `x`, and may have a consumer `z`, an empty patch or stage `b`, and a running total.
Its terms take an array library `xp`, so that JAX and NumPy can both work them out. They are written
in years and in units of the prey's capacity, and the model then gets scales of its own.
"""

import dataclasses
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import ensemble

BRIEFEST = 0.01  # years that an event lasts, at least
LATEST = 40.0  # the year of a one-off event, at most
LONGEST_PERIOD = 6.0  # a multiple of the period of any forcing


class Now(NamedTuple):
    """What a term may read."""

    xp: ModuleType
    t: Any
    y: dict[str, Any]
    past: dict[str, Any]
    p: dict[str, Any]


Term = Callable[[Now], Any]


@dataclasses.dataclass
class OddModel:
    """`params` are the values to run with. The model's `defaults` hide some of its terms."""

    seed: int
    parts: list[str] = dataclasses.field(default_factory=list)
    terms: dict[str, list[Term]] = dataclasses.field(default_factory=dict)
    initial: dict[str, float] = dataclasses.field(default_factory=dict)
    defaults: dict[str, float] = dataclasses.field(default_factory=dict)
    params: dict[str, float] = dataclasses.field(default_factory=dict)
    scales: dict[str, float] = dataclasses.field(default_factory=dict)
    year: float = 1.0
    delay: float | None = None
    empties: tuple[str, ...] = ()  # what is left of these is a difference of large flows
    # The least size that SciPy need resolve, where the usual one would not do.
    floors: dict[str, float] = dataclasses.field(default_factory=dict)

    def add_state(self, name: str, start: float, *terms: Term) -> None:
        self.initial[name], self.terms[name] = start, list(terms)

    def rates(self, now: Now) -> dict[str, Any]:
        return {name: sum(term(now) for term in terms) for name, terms in self.terms.items()}

    def as_model(self) -> ensemble.Model:
        def unscaled(y: dict[str, Any]) -> dict[str, Any]:
            return {name: value / self.scales[name] for name, value in y.items()}

        def rates(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
            then = unscaled(past["tau"]) if self.delay else {}
            found = self.rates(Now(jnp, t / self.year, unscaled(y), then, p))
            return {name: rate * (self.scales[name] / self.year) for name, rate in found.items()}

        return ensemble.Model(
            rates,
            initial={name: start * self.scales[name] for name, start in self.initial.items()},
            params=self.defaults,
            delays={"tau": self.delay * self.year} if self.delay else (),
            name=f"odd-{self.seed}",
        )


def odd_model(seed: int) -> OddModel:
    random, model = np.random.default_rng(seed), OddModel(seed)

    def pick(options: dict[str, Any]) -> Any:
        name = str(random.choice(list(options)))
        model.parts.append(name)
        return options[name]

    model.add_state("x", random.uniform(0.2, 1.2), pick(_growth(random, model)))
    if random.random() < 0.6:
        _add_consumer(random, model, pick)
    if random.random() < 0.7:
        forcing = pick(_forcing(random, model))
        pick(_uses_of_forcing(random, model, forcing))()
    if random.random() < 0.5:
        pick(_inflows(random, model))()
    if random.random() < 0.3:
        effort = random.choice([0.0, 0.2])
        model.parts.append("a catch" if effort else "an idle catch")
        model.defaults["effort"] = effort
        model.terms["x"].append(lambda now: -now.p["effort"] * now.y["x"])
        model.add_state("catch", 0.0, lambda now: now.p["effort"] * now.y["x"])
    model.year = float(random.choice([1, 1, 12, 365, 0.01, 3.1536e7]))
    common = 10 ** random.uniform(-20, 12)
    for name in model.initial:
        model.scales[name] = 10 ** random.uniform(-20, 12) if random.random() < 0.4 else common
    return model


def _growth(random: np.random.Generator, model: OddModel) -> dict[str, Term]:
    r = random.uniform(1, 2.5)
    model.defaults["theta"], model.params["theta"] = 1.0, random.uniform(0.4, 2)
    return {
        "logistic": lambda now: r * now.y["x"] * (1 - now.y["x"]),
        "theta-logistic": lambda now: r * now.y["x"] * (1 - now.y["x"] ** now.p["theta"]),
        "Gompertz": lambda now: -r * now.y["x"] * now.xp.log(now.y["x"]),
        "Ricker births": lambda now: now.y["x"] * (3 * r * now.xp.exp(-now.y["x"]) - r),
        "regrowth": lambda now: r * (1 - now.y["x"]),
        "an Allee effect": lambda now: 2 * r * now.y["x"] * (1 - now.y["x"]) * (now.y["x"] - 0.15),
        "a sink": lambda now: -r * now.y["x"] / 2,
    }


def _add_consumer(random: np.random.Generator, model: OddModel, pick: Callable[..., Any]) -> None:
    half, gain, death = random.uniform(0.25, 0.8), random.uniform(2, 4), random.uniform(0.6, 1.4)

    # The model gets these two as people write them. NumPy gets forms that keep their digits.
    def ivlev(xp: ModuleType, x: Any, z: Any) -> Any:
        return -np.expm1(-x / half) if xp is np else 1 - xp.exp(-x / half)

    def clumped(xp: ModuleType, x: Any, z: Any) -> Any:
        share = x / (0.7 * half)
        return -np.expm1(-0.7 * np.log1p(share)) if xp is np else 1 - (1 + share) ** -0.7

    response = pick(
        {
            "type II": lambda xp, x, z: x / (half + x),
            "type III": lambda xp, x, z: x**2 / (half**2 + x**2),
            "a capped line": lambda xp, x, z: xp.minimum(x / (2 * half), 1),
            "Ivlev": ivlev,
            "clumped attacks": clumped,
            "tanh": lambda xp, x, z: xp.tanh(x / (2 * half)),
            "interference": lambda xp, x, z: x / (half + x + z),
            "a refuge": lambda xp, x, z: xp.maximum(x - 0.1, 0) / (half + x),
        }
    )

    def eaten(xp: ModuleType, y: dict[str, Any]) -> Any:
        return response(xp, y["x"], y["z"]) * y["z"]

    model.terms["x"].append(lambda now: -eaten(now.xp, now.y))

    def starvation(now: Now) -> Any:
        """A ramp. With a jump the orbit may spiral into the switch, where SciPy never ends."""
        return -(1 + now.xp.clip(3 - 10 * now.y["x"], 0, 0.5)) * death * now.y["z"]

    deaths = pick(
        {
            "even deaths": lambda now: -death * now.y["z"],
            "crowding": lambda now: -death * now.y["z"] * (1 + now.y["z"] / 2),
            "starvation": starvation,
        }
    )
    start = random.uniform(0.05, 0.6)
    match pick({name: name for name in ("direct births", "a delay", "juveniles", "no consumers")}):
        case "a delay":
            model.delay = random.uniform(0.2, 1)
            model.add_state("z", start, deaths, lambda now: gain * eaten(now.xp, now.past))
        case "juveniles":
            model.add_state("z", start, deaths, lambda now: 3 * now.y["young"])
            births = lambda now: gain * eaten(now.xp, now.y)  # noqa: E731
            model.add_state("young", 0.0, births, lambda now: -3.5 * now.y["young"])
        case kind:
            start = 0.0 if kind == "no consumers" else start
            model.add_state("z", start, deaths, lambda now: gain * eaten(now.xp, now.y))


def _forcing(random: np.random.Generator, model: OddModel) -> dict[str, Term]:
    """Functions of time whose area is about 1 for each event."""
    width, when = BRIEFEST * random.uniform(1, 4), random.uniform(0.1, 0.9)
    year = float(random.integers(5, int(LATEST)))
    model.defaults["when"], model.params["when"] = 0.5, when
    table = np.zeros(100)
    table[random.integers(0, 100, 2)] = 50
    knots, spike = np.array([0, when - width, when, when + width, 1]), np.array([0, 0, 1, 0, 0.0])

    def window(now: Now, t: Any) -> Any:
        return now.xp.where((t - now.p["when"]) % 1 < width, 1 / width, 0)

    def bell(xp: ModuleType, gap: Any) -> Any:
        return xp.exp(-((gap / width) ** 2)) / (1.8 * width)

    def ramps(now: Now) -> Any:
        gap = (now.t % 1 - when) / (width / 4)
        return (now.xp.tanh(gap + 2) - now.xp.tanh(gap - 2)) / (2 * width)

    def clipped_wave(now: Now) -> Any:
        edge = np.cos(2 * np.pi * width)
        wave = now.xp.cos(2 * np.pi * (now.t - when))
        return now.xp.maximum(wave - edge, 0) / ((1 - edge) * width)

    def burst(now: Now) -> Any:
        since = (now.t - when) % 2
        return since / width**2 * now.xp.exp(-since / width)

    return {
        "a window by %": lambda now: window(now, now.t),
        "a window by floor": lambda now: (
            (abs(now.t - now.xp.floor(now.t) - when) < width) / width / 2
        ),
        "every third year": lambda now: window(now, now.t) * (now.t // 1 % 3 == 2),
        "from a year on": lambda now: window(now, now.t) * (now.t > year),
        "one window": lambda now: (abs(now.t - year - when) < width) / width,
        "a table by index": lambda now: now.xp.asarray(table)[(100 * now.t).astype(int) % 100],
        "a table by interp": lambda now: now.xp.interp(now.t % 1, knots, spike / width),
        "one bell": lambda now: bell(now.xp, now.t - year - now.p["when"]),
        "a yearly bell": lambda now: bell(now.xp, now.t % 1 - now.p["when"]),
        "a power of a sine": lambda now: 20 * now.xp.sin(np.pi * (now.t - when)) ** 200,
        "two ramps": ramps,
        "a clipped wave": clipped_wave,
        "a burst": burst,
        "a plain wave": lambda now: 1 + now.xp.sin(2 * np.pi * now.t),
    }


def _uses_of_forcing(
    random: np.random.Generator, model: OddModel, forcing: Term
) -> dict[str, Callable[[], None]]:
    size = random.uniform(0.1, 0.5)

    def stocking() -> None:
        model.floors["x"] = 1e-12
        model.terms["x"].append(lambda now: size * forcing(now))

    def with_an_empty_pond() -> None:
        model.add_state("pond", 0.0, lambda now: size * forcing(now), lambda now: -now.y["pond"])

    return {
        "a cull": lambda: model.terms["x"].append(lambda now: -size * forcing(now) * now.y["x"]),
        "stocking": stocking,
        "an empty pond": with_an_empty_pond,
    }


def _inflows(random: np.random.Generator, model: OddModel) -> dict[str, Callable[[], None]]:
    """Each adds a state `b`."""
    level, trickle = random.uniform(0.1, 0.7), 10 ** random.uniform(-18, -3)

    def add_patch(start: float, inflow: Term) -> None:
        model.add_state("b", start, inflow, lambda now: -now.y["b"])

    def in_one_scenario() -> None:
        model.defaults["scenario"], model.params["scenario"] = 1, 2
        add_patch(0.0, lambda now: now.xp.where(now.p["scenario"] == 2, level, 0))

    def by_a_default_of_zero() -> None:
        model.defaults["arrivals"], model.params["arrivals"] = 0, trickle
        add_patch(1.0, lambda now: now.p["arrivals"])

    def faint_spill() -> None:
        model.floors["b"] = 1e-12 * trickle
        add_patch(0.0, lambda now: trickle * now.y["x"])

    def late() -> None:
        model.floors["b"] = 1e-12
        add_patch(1.0, lambda now: now.xp.where(now.t > LATEST, level, 0))

    def per_head() -> None:
        model.add_state("b", 1.0, lambda now: now.y["b"] * (trickle / now.y["b"] - 1))

    def by_a_loss_that_fades_late() -> None:
        model.defaults["power"], model.params["power"] = 1, 0.5
        model.empties = ("b",)
        model.add_state("b", level, lambda now: -(now.xp.maximum(now.y["b"], 0) ** now.p["power"]))

    return {
        "an inflow in one scenario": in_one_scenario,
        "a trickle": by_a_default_of_zero,
        "a trickle per head": per_head,
        "a spill": lambda: add_patch(0.0, lambda now: now.xp.maximum(now.y["x"] - level, 0)),
        "a gate": lambda: add_patch(0.0, lambda now: now.xp.where(now.y["x"] > level, 1, 0)),
        "a faint spill": faint_spill,
        "a late inflow": late,
        "a draining pond": by_a_loss_that_fades_late,
    }
