"""Maps that draw with `jax.random`, whose primitives change from one release of JAX to the next."""

import jax
import numpy as np
from scipy import stats

import ensemble

# For each: the arguments that follow the key, and the distribution that it should have.
DRAWS = {
    "normal": ((), stats.norm()),
    "uniform": ((), stats.uniform()),
    "exponential": ((), stats.expon()),
    "gamma": ((2.5,), stats.gamma(2.5)),
    "beta": ((0.5, 3.0), stats.beta(0.5, 3)),
    "t": ((5.0,), stats.t(5)),
    "chisquare": ((3.0,), stats.chi2(3)),
    "poisson": ((14.0,), stats.poisson(14)),
}


def draws(t, y, past, p, key):
    keys = dict(zip(DRAWS, jax.random.split(key, len(DRAWS)), strict=True))
    return {
        f"{name}_draw": 1.0 * getattr(jax.random, name)(keys[name], *arguments)
        for name, (arguments, _) in DRAWS.items()
    }


def test_they_run_in_the_kernel_and_have_their_distributions():
    """A fallback to vmap fails any test that does not expect one."""
    initial = {f"{name}_draw": 1.0 for name in DRAWS}
    model = ensemble.Model(draws, initial=initial, discrete=True, positive=False)
    run = ensemble.simulate(model, until=100, every=1, replicates=100, seed=0)
    for name, (_, right) in DRAWS.items():
        found = run[f"{name}_draw"].sel(time=slice(1, None)).values.ravel()
        edges = np.unique(right.ppf(np.linspace(0.05, 0.95, 19)))
        seen = np.bincount(np.searchsorted(edges, found), minlength=len(edges) + 1)
        expected = len(found) * np.diff(right.cdf(edges), prepend=0, append=1)
        assert stats.chisquare(seen, expected).pvalue > 1e-3, name
