"""Targets: a range for each probe that a model should reproduce."""

import dataclasses
import json
import math
import numbers
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import ensemble
from ensemble import InputError, Model
from ensemble.definition import as_html, checked_range, low_and_high, require_known, unknown
from ensemble.sweeps import PathLike, census_names, check_output, replacing

from ._text import decode, read_bytes

__all__ = ["BUILT_IN", "Target", "as_target", "greenland", "kluane", "kluane_complex", "load"]

_MAX_BYTES = 10**6


@dataclasses.dataclass(frozen=True)
class Target:
    """The (low, high) range of each probe, in the model's units.

    A model that lacks one of the `species` is not held to that one's probes. With a `census`, it
    is counted once a year at that time of year, and the probes are those of the counts.
    """

    probes: Mapping[str, tuple[float, float]]
    name: str = "target"
    source: str = ""
    species: tuple[str, ...] = ()
    census: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.probes, Mapping) or not self.probes:
            raise InputError("A target needs at least one probe, such as period = [9, 11].")
        ranges = {name: checked_range(name, ends) for name, ends in self.probes.items()}
        object.__setattr__(self, "probes", ranges)
        if self.census is not None and (
            isinstance(self.census, bool)
            or not (isinstance(self.census, numbers.Real) and 0 <= float(self.census) < math.inf)
        ):
            raise InputError(f"A census is a time of year, 0 or more, not {self.census!r}.")

    def for_model(self, model: Model, probes: Sequence[str] | None = None) -> "Target":
        """The part that `model` is held to: all that it can be, or only `probes`."""
        absent = set(self.species) - set(model.outputs)
        ranges = {k: v for k, v in self.probes.items() if k.rpartition("_")[0] not in absent}
        if probes is not None:
            probes = [probes] if isinstance(probes, str) else probes
            require_known(f"probe of {self.name}", probes, ranges)
            ranges = {name: ranges[name] for name in probes}
        counted = census_names(model) * (self.census is not None or model.random)
        require_known(f"probe of {model.name}", ranges, ensemble.probe_names(model)[1:] + counted)
        return dataclasses.replace(self, probes=ranges)

    def save(self, path: PathLike) -> None:
        """Write the target as a TOML file."""
        lines = [
            f"{json.dumps(name, ensure_ascii=False)} = [{low!r}, {high!r}]"
            for name, (low, high) in self.probes.items()
        ]
        with replacing(check_output(path, [".toml"])) as partial:
            census = [] if self.census is None else [f"census = {float(self.census)!r}"]
            partial.write_text("\n".join([*census, "[probes]", *lines, ""]), encoding="utf-8")

    def document(self) -> dict[str, Any]:
        """What a saved fit holds of it."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def _repr_html_(self) -> str:
        rows = [{"probe": name} | low_and_high(ends) for name, ends in self.probes.items()]
        return as_html(f"Target {self.name}", rows, [self.source])


greenland = Target(
    {
        "period": (3.5, 4.5),
        "amplitude": (1.5, 2.5),
        "rise": (1.5, 2.5),
        "fall": (1.5, 2.5),
        "lemming_min": (0, 0.1),
    },
    name="greenland",
    source="Gilg et al. 2003, as summarised by Wang and Kuang 2007; the ranges' widths are ours",
    species=("lemming",),
)

# Predators were counted per 100 square kilometres, which is 1e4 hectares.
kluane = Target(
    {
        "period": (9, 11),
        "hare_max": (1.5, 2.9),
        "hare_min": (0.08, 0.16),
        "lynx_max": (30e-4, 45e-4),
        "lynx_min": (0, 3e-4),
        "lynx_lag": (1, 2),
        "coyote_max": (9e-4, 30e-4),
        "coyote_min": (1e-4, 5e-4),
        "coyote_lag": (1, 2),
        "owl_max": (63e-4, 117e-4),
        "owl_min": (18e-4, 22e-4),
        "owl_lag": (1, 2),
    },
    name="kluane",
    source="Tyson, Haines and Hodges 2010, Table 2",
    species=("hare", "lynx", "coyote", "owl"),
)

BUILT_IN = {target.name: target for target in (greenland, kluane)}


def kluane_complex(predators: Sequence[str]) -> Target:
    """The Kluane target for `ensemble.models.kluane_complex`, with the densities summed."""
    require_known("predator", predators, kluane.species[1:])
    ranges = {name: kluane.probes[name] for name in ("period", "hare_max", "hare_min")}
    for end in ("max", "min"):
        lows, highs = zip(*(kluane.probes[f"{name}_{end}"] for name in predators), strict=True)
        ranges[f"predator_{end}"] = (sum(lows), sum(highs))
    return Target(ranges | {"predator_lag": kluane.probes["lynx_lag"]}, "kluane", kluane.source)


def load(path: PathLike) -> Target:
    """Read a TOML file with a `[probes]` table."""
    path = Path(path).expanduser()
    try:
        document = tomllib.loads(decode(read_bytes(path, _MAX_BYTES), path, []))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if "probes" not in document:
        raise InputError(f"{path} needs the line [probes], then lines such as period = [9, 11].")
    if strays := [
        key
        for key, value in document.items()
        if key not in ("probes", "census") and not _is_remark(key, value)
    ]:
        raise InputError(f"{path}: {strays[0]!r} stands outside [probes], so it would be ignored.")
    try:
        return Target(
            document["probes"], path.name, document.get("source", ""), (), document.get("census")
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _is_remark(key: str, value: Any) -> bool:
    """Words such as a source, and not a probe's range in quotation marks."""
    probe = re.fullmatch(r"period|repeat|amplitude|rise|fall|.+_(max|min|mean|lag|rate)", key, re.I)
    return isinstance(value, str) and not probe


def as_target(target: Any) -> Target:
    """A `Target`, from one, from a dict of ranges, from a built-in's name or from a file."""
    if isinstance(target, Target):
        return target
    if isinstance(target, Mapping):
        return Target(target)
    if not isinstance(target, str | os.PathLike):
        raise InputError(
            "A target must be a dict of ranges, a Target, or the name of a built-in one or of a "
            f"file, not {type(target).__name__}. To fit to counts, give `fit_data` a pandas table."
        )
    if target in BUILT_IN:
        return BUILT_IN[target]
    if Path(target).suffix or Path(target).exists():
        return load(target)
    raise InputError(unknown("target", target, BUILT_IN) + " Or give a .toml file.")
