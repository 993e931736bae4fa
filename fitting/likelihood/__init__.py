"""The likelihood of counts, and the fits and posteriors that rest on it."""

from ._baseline import baseline
from ._diagnosis import posterior_summary, read_tree, save_posterior, to_arviz
from ._fit import LikelihoodFit, search_likelihood
from ._loglik import Likelihood, loglik
from ._posterior import posterior
from ._profiles import Profiles
from ._search import LikelihoodProblem, Summit

__all__ = [
    "Likelihood",
    "LikelihoodFit",
    "LikelihoodProblem",
    "Profiles",
    "Summit",
    "baseline",
    "loglik",
    "posterior",
    "posterior_summary",
    "read_tree",
    "save_posterior",
    "search_likelihood",
    "to_arviz",
]
