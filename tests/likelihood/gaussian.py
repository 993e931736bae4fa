"""Models that are linear in logs, and their likelihood by the Kalman filter."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

import ensemble
from ensemble import Param


def step(t, y, past, p, key):
    return {"x": y["x"] ** p["b"] * jnp.exp(p["sigma"] * jax.random.normal(key))}


gompertz = ensemble.Model(
    step,
    initial={"x": 1.0},
    params={"b": Param(np.exp(-0.1), (-0.95, 0.95)), "sigma": Param(0.1, (0.05, 1.5))},
    discrete=True,
    name="gompertz",
)


def series(b, sigma, error, count, seed):
    random, logs = np.random.default_rng(seed), [0.0]
    for _ in range(count):
        logs.append(b * logs[-1] + sigma * random.normal())
    seen = np.exp(logs[1:] + error * random.normal(size=count))
    return pd.Series(seen, np.arange(1.0, count + 1), name="x")


def kalman(counts, b, sigma, error):
    """For arrays of parameters."""
    mean = variance = total = 0.0
    for level in np.log(counts):
        mean, variance = b * mean, b**2 * variance + sigma**2
        spread = variance + error**2
        total = total - (level - mean) ** 2 / spread / 2 - np.log(2 * np.pi * spread) / 2 - level
        mean, variance = mean + variance / spread * (level - mean), variance * error**2 / spread
    return total


def normal_loglik(values, means, covariance):
    return multivariate_normal(means, covariance).logpdf(values)
