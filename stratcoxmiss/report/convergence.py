"""The cautions about where the search for the maximum ended."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss.design.wording import count, listing
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import EstimatorWarning
from stratcoxmiss.report.names import Names

Caution = tuple[str, type[Warning] | None]


def _listed(names: Sequence[str], chosen: np.ndarray) -> str:
    return listing(list(compress(names, chosen)), str)


def about_the_maximum(fit: Fit, names: Names) -> Iterator[Caution]:
    maximum, lacking = fit.maximum, np.isnan(np.diag(fit.cov_params))
    if not maximum.converged:
        yield (
            f"The fit did not converge in {count(len(maximum.llf_history), 'iteration')}, so these "
            "are not the estimates. Raise maxiter, give start_params, or simplify the model.",
            ConvergenceWarning,
        )
    infinite = lacking if fit.covariance.definite else maximum.unbounded
    if infinite.any():
        others = "; the other estimates stand" if fit.covariance.definite else ""
        yield (
            f"No finite estimate for {_listed(names.params, infinite)}: the likelihood is flat or "
            "rises as the coefficient runs to infinity, as when a group has no events or a term "
            "predicts the label perfectly. The value shown is arbitrary and its error is "
            f"NaN{others}. Use profile_conf_int() for a bound, or merge levels.",
            EstimatorWarning,
        )
    if not fit.covariance.definite:
        yield (
            "The information matrix is not positive definite, so this may not be a maximum. "
            f"Standard errors are NaN for {_listed(names.params, lacking) or 'the baselines'}. "
            "Use fewer windows or terms, or other start_params.",
            EstimatorWarning,
        )
