"""The posterior's log density, as a JAX function of coordinates that have no bounds.

A *point* is the logit of a place in the unit cube. The model runs on our own back ends, which JAX
reaches by a callback. So call a `Density` through `stepwise`, and never through `jax.jit`.
"""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import expit

from ensemble import InputError
from ensemble.definition import require_known
from ensemble.sweeps import Space

from ._exact import Sloped
from ._stepwise import has_callback

Priors = Mapping[str, Callable[[Any], Any]]


class Density:
    """`loglik` takes places, and gives the log likelihood and its gradient at each."""

    def __init__(self, space: Space, priors: Priors, loglik: Sloped) -> None:
        self._space, self._loglik = space, loglik
        self._traced = {k: f for k, f in priors.items() if _is_traceable(f)}
        self._others = {
            k: _for_arrays(f, space.ranges[k]) for k, f in priors.items() if k not in self._traced
        }
        self._stretched = np.isin(space.names, list(priors))

    def __call__(self, point: Array) -> Array:
        fixed, space = lax.stop_gradient(point), self._space
        shapes = (jax.ShapeDtypeStruct((), point.dtype), fixed)
        value, slope = jax.pure_callback(self._on_host, shapes, fixed, vmap_method="expand_dims")
        values, stretch = jax.jvp(
            lambda x: space.unclipped(x, jnp), (jax.nn.sigmoid(point),), (point**0,)
        )
        value += (
            slope @ (point - fixed) + (jax.nn.log_sigmoid(point) + jax.nn.log_sigmoid(-point)).sum()
        )
        value += jnp.log(stretch[self._stretched]).sum()  # a prior is a density of the value itself
        value += sum(prior(values[space.names.index(name)]) for name, prior in self._traced.items())
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    def _on_host(self, points: Array) -> tuple[np.ndarray, np.ndarray]:
        """The value and the slopes at each point, of all that JAX cannot trace."""
        space = self._space
        places = expit(np.nan_to_num(np.asarray(points).reshape(-1, len(space.names))))
        values, slopes = self._loglik(places)
        around = space.values(places + 1e-7 * np.array([0, 1, -1])[:, None, None])
        for name, prior in self._others.items():
            here, up, down = prior(around[..., axis := space.names.index(name)])
            values += here
            with np.errstate(invalid="ignore"):
                slopes[:, axis] += np.nan_to_num((up - down) / 2e-7, posinf=0, neginf=0)
        slopes = slopes * places * (1 - places)
        return values.reshape(points.shape[:-1]), slopes.reshape(points.shape)


def sampled(space: Space, priors: Priors) -> dict[str, list[float]]:
    """Each prior across its range, by which it is checked and known again."""
    require_known("free parameter", priors, space.names)
    values, found = space.values(np.linspace(0.001, 0.999, 33)[:, None]), {}
    for name, prior in priors.items():
        try:
            with jax.enable_x64(True):
                found[name] = [float(prior(x)) for x in values[:, space.names.index(name)]]
        except Exception as error:
            raise InputError(
                f"The prior of {name} must be a function from a value to its log density, such as "
                f"scipy.stats.norm(1, 0.5).logpdf. Calling it gave {type(error).__name__}: {error}"
            ) from None
    return found


def _is_traceable(prior: Callable[[Any], Any]) -> bool:
    try:
        traced = jax.make_jaxpr(lambda x: jnp.asarray(prior(x)))(1.0)
        return traced.out_avals[0].shape == () and not has_callback(traced.jaxpr)
    except Exception:  # such as SciPy's, which is then called on the host
        return False


def _for_arrays(prior: Callable[[Any], Any], ends: tuple[float, float]) -> Callable[[Any], Any]:
    """The prior itself if it takes an array entry by entry, which is far quicker."""
    each, values = np.vectorize(prior, [float]), np.linspace(*ends, 8)[1:-1].reshape(3, 2)
    with contextlib.suppress(Exception):
        if np.array_equal(prior(values), each(values)):
            return prior
    return each
