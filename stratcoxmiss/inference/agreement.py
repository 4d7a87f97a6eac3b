"""The likelihood's hazard coefficients against raking's, which rest on other assumptions."""

import math

import numpy as np
from scipy import special

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.estimators.two_phase import Raked, Weighted
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.linalg import batches, conjugate_gradients
from stratcoxmiss.likelihood.quadrature import FEWEST_POINTS
from stratcoxmiss.likelihood.scores import Scores

COLUMNS = ["likelihood", "raked", "difference", "se", "pvalue"]
# A test needs three digits at most, of the estimates in standard errors and of the influences.
_TOL = 1e-3
_MAX_PRODUCTS = 500
_AFFORDABLE = 200_000


@np.errstate(all="ignore")
def agreement(fit: Fit) -> Floats:
    """The `COLUMNS` for each hazard coefficient, or a `DataError` that says why there are none."""
    if fit.sample.settings.tilt is not None:
        raise DataError("Raking takes no tilt, so the two would estimate different things.")
    if not (fit.maximum.converged and fit.observed.definite):
        raise DataError("The fit by likelihood reached no proper maximum.")
    study, p = fit.estimator.study, fit.sample.scaling.n_hazard
    # Raking copies everyone. Where gaps are so few that this dwarfs the fit, it also gains little.
    blind = len(study.data) * math.prod(bar.n_levels or FEWEST_POINTS for bar in study.data.chain)
    method = Weighted if blind > max(2 * len(fit.sample.data), _AFFORDABLE) else Raked
    estimator = method(study.knowing(working=fit.state))
    # With no gaps the hazard's likelihood stands alone, so the other models are left as they are.
    others = list(range(p, len(fit.params)))
    raked = Fit(estimator, estimator.likelihood.profile(fit.params, others, tol=_TOL))
    lacking = (fit.undetermined | raked.maximum.unbounded)[:p]
    if not raked.maximum.converged or lacking.all():
        raise DataError("The subjects with no gap give no finite estimate.")
    units = estimator.units(fit.clusters)
    squares = (_influence(fit, units) - _influence(raked, units)) ** 2
    counts = study.data.case_weights[study.subjects[0]] if fit.counts_repeats else 1
    squares /= counts
    # Satterthwaite's degrees of freedom: few, where a few heavy weights make up the variance.
    df = 2 * squares.sum(axis=1) ** 2 / (squares**2 / counts).sum(axis=1)
    own, other = fit.params[:p], np.where(lacking, np.nan, raked.params[:p])
    se = np.where(lacking, np.nan, np.sqrt(squares.sum(axis=1)))
    pvalue = 2 * special.stdtr(df, -np.abs(own - other) / se)
    return np.column_stack([own, other, own - other, se, pvalue])


def _influence(fit: Fit, units: Ints) -> Floats:
    """`Fit.influence` on the hazard coefficients alone, with one loose solve for each."""
    information, scaling, parts = fit.maximum.information, fit.sample.scaling, []
    theta = scaling.to_original[: scaling.n_hazard] @ fit.observed.theta
    scores, sums = Scores(fit.state), fit.estimator.cluster_sums(fit.state, units)
    for batch in batches(len(theta), information.cost):
        cross = information.times(theta[batch], None)[1]
        solved = conjugate_gradients(
            information.times_baseline, information.precondition, cross, _TOL, _MAX_PRODUCTS
        )
        parts.append(sums(scores.observed(theta[batch], -solved.solution)))
    return np.vstack(parts)
