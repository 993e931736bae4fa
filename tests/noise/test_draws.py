"""Our draws against SciPy's distributions."""

import jax
import numpy as np
import pytest
from scipy import stats

from ensemble import draws

COUNT = 200_000
CASES = [
    *(("gamma", (shape,), stats.gamma(shape)) for shape in (0.1, 0.55, 1.0, 7.0, 1e6)),
    *(("poisson", (mean,), stats.poisson(mean)) for mean in (0.05, 3, 9.99, 10, 57.3, 1e11)),
    *(
        ("binomial", x, stats.binom(*x))
        for x in ((1, 0.3), (19, 0.5), (20, 0.5), (900, 0.995), (300, 0.85), (10**10, 0.2))
    ),
]
COMPILED = {name: jax.jit(getattr(draws, name)) for name in draws.__all__}


@pytest.mark.parametrize(("name", "arguments", "right"), CASES)
def test_distribution(name, arguments, right, x64):
    arrays = [np.full(COUNT, x, float) for x in arguments]
    found = np.sort(COMPILED[name](jax.random.key(1), *arrays))
    edges = np.unique(np.quantile(found, np.linspace(0.0005, 0.9995, 60), method="lower"))
    edges = edges[right.cdf(edges) < 1]
    seen = np.diff(np.searchsorted(found, edges, "right"), prepend=0, append=COUNT)
    expected = COUNT * np.diff(right.cdf(edges), prepend=0, append=1)
    assert stats.chisquare(seen, expected).pvalue > 1e-3


def test_edges(x64):
    key, nan = jax.random.key(0), np.nan
    np.testing.assert_equal(np.array(draws.poisson(key, [0, -1, nan, np.inf])), [0, nan, nan, nan])
    np.testing.assert_equal(np.array(draws.gamma(key, [0, -1, nan])), [0, nan, nan])
    found = draws.binomial(key, [0, 50, 50, 2.5, -1, 50, np.inf], [0.3, 0, 1, 0.5, 0.5, 1.1, 0.5])
    np.testing.assert_equal(np.array(found), [0, 0, 50, nan, nan, nan, nan])
