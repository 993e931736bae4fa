"""The published models. `BUILT_IN` holds them by the names that the command line uses."""

from ._food_chain import GlobalStability, food_chain, global_stability
from ._gilg import gilg
from ._kluane import (
    dimensionless,
    kluane,
    kluane_basic,
    kluane_complex,
    kluane_lc,
    kluane_lcg,
    kluane_lg,
    with_predation,
)
from ._lemmings import barrow, moss_lemming, moss_lemming_seasonal, moss_lemming_smooth
from ._maps import blowflies, ricker
from ._maturation import hare_lynx, lemming_stoat, lemming_stoat_ode, moose_wolf
from ._theorems import MossTheorems, moss_theorems

BUILT_IN = {
    model.name: model
    for model in (
        *(lemming_stoat, lemming_stoat_ode, hare_lynx, moose_wolf),
        *(barrow, moss_lemming_seasonal, moss_lemming_smooth, moss_lemming),
        *(kluane_basic, kluane_lc, kluane_lg, kluane_lcg, food_chain),
        *(gilg, ricker, blowflies),
    )
}

__all__ = [
    "BUILT_IN",
    "GlobalStability",
    "MossTheorems",
    "barrow",
    "blowflies",
    "dimensionless",
    "food_chain",
    "gilg",
    "global_stability",
    "hare_lynx",
    "kluane",
    "kluane_basic",
    "kluane_complex",
    "kluane_lc",
    "kluane_lcg",
    "kluane_lg",
    "lemming_stoat",
    "lemming_stoat_ode",
    "moose_wolf",
    "moss_lemming",
    "moss_lemming_seasonal",
    "moss_lemming_smooth",
    "moss_theorems",
    "ricker",
    "with_predation",
]
