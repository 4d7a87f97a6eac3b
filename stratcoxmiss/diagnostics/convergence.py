"""The cautions about where the search for the maximum ended."""

from collections.abc import Iterator

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss.data import Bools
from stratcoxmiss.design.wording import count, listed
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import EstimatorWarning
from stratcoxmiss.likelihood.state import MAX_LINEAR

Caution = tuple[str, type[Warning] | None]

# Maxima disagree if a hazard coefficient differs between them by so many standard errors.
_DISAGREE = 0.5


def about_the_maximum(fit: Fit, names: Names) -> Iterator[Caution]:
    maximum, lacking = fit.maximum, np.isnan(np.diag(fit.cov_params))
    if not maximum.converged:
        iterations = count(len(maximum.llf_history), "iteration")
        yield (
            f"The fit did not converge in {iterations}, so these are not the estimates. "
            + _why_unconverged(fit, names),
            ConvergenceWarning,
        )
    infinite = lacking if fit.covariance.definite else maximum.unbounded
    if _is_boundary(fit, names, infinite):
        yield (
            f"No finite estimate for {listed(names.params, infinite)}: some group never has one "
            "level of a variable with gaps, so its probability there is taken for zero. The value "
            "shown is arbitrary and its error is NaN; the hazard coefficients stand.",
            None,
        )
    elif infinite.any():
        stand = fit.covariance.definite and maximum.converged
        others = "; the other estimates stand" if stand else ""
        yield (
            f"No finite estimate for {listed(names.params, infinite)}: the likelihood is flat or "
            "rises as the coefficient runs to infinity, as when a group has no events or a term "
            "predicts the label perfectly. The value shown is arbitrary and its error is "
            f"NaN{others}. Use profile_conf_int() for a bound, or merge levels.",
            EstimatorWarning,
        )
    if not fit.covariance.definite:
        yield (
            "The information matrix is not positive definite, so this may not be a maximum. "
            f"Standard errors are NaN for {listed(names.params, lacking) or 'the baselines'}. "
            "Use fewer windows or terms, or other start_params.",
            EstimatorWarning,
        )
    if maximum.lower and maximum.converged:
        yield _about_lower_maxima(fit, names)


def _is_boundary(fit: Fit, names: Names, infinite: Bools) -> bool:
    """Whether all that is wrong is an empty cell in a bar, whose terms do not predict perfectly."""
    information = np.diag(fit.maximum.information.complete.coefficients) / fit.sample.unit
    perfect = any(infinite[bar].any() and information[bar].sum() < 1e-3 for bar in names.bars)
    sound = fit.maximum.converged and fit.covariance.definite and not perfect
    return bool(sound and infinite.any() and not infinite[: names.bars[0].start].any())


def _why_unconverged(fit: Fit, names: Names) -> str:
    maximum, hazard = fit.maximum, fit.sample.scaling.hazard
    if not maximum.stuck:
        return "The likelihood was still rising when maxiter was reached. Raise maxiter."
    linear = np.abs(fit.state.risks.linear)
    if linear.max() > 0.85 * MAX_LINEAR and len(hazard.reach):
        name = names.params[np.argmax(np.abs(fit.params[: len(hazard.reach)]) * hazard.reach)]
        limit = f"exp({MAX_LINEAR:.0f}), the most that can be computed"
        if np.quantile(linear, 0.9) < MAX_LINEAR / 20:
            return (
                f"An extreme value of {name} takes a relative risk to {limit}. Correct that value, "
                "or transform the covariate."
            )
        return (
            f"The likelihood was still rising when the coefficient of {name} took the relative "
            f"risks to {limit}. The hazard terms put the events in almost perfect order, as when "
            "one is derived from the time or there are too few events. Drop or coarsen that term."
        )
    if maximum.unbounded.any():
        return (
            "The likelihood creeps upwards, with no bound on "
            f"{listed(names.params, maximum.unbounded)}: there are too few events or labels for "
            "the model. Drop terms, or merge levels or strata."
        )
    return (
        "The likelihood creeps along a ridge, where the labels hardly tell the strata's hazards "
        "or the coefficients apart. Use fewer windows (pooling=) or terms, or merge strata."
    )


def _about_lower_maxima(fit: Fit, names: Names) -> Caution:
    maximum, n_hazard = fit.maximum, fit.sample.scaling.n_hazard
    lower = np.array(maximum.lower)
    # Weights that are not counts put ℓ on an arbitrary scale.
    gaps = (fit.state.llf - lower[:, 0]) / (fit.sample.unit if fit.is_robust else 1)
    found = (
        f"The likelihood has several maxima: {maximum.starts} starts led to {len(lower) + 1}, "
        'which mle_retvals["maxima"] lists, and this is the highest.'
    )
    errors = np.sqrt(np.diag(fit.cov_params))
    shifts = np.nan_to_num(np.abs(lower[:, 1:] - fit.params) / errors)[:, :n_hazard]
    if shifts.max(initial=0) <= _DISAGREE:
        return f"{found} The baselines and the stratum model may differ between them.", None
    rival, j = np.unravel_index(shifts.argmax(), shifts.shape)
    return (
        f"{found} At one that is {gaps[rival]:.3g} lower in log-likelihood, {names.params[j]} "
        f"is {lower[rival, 1 + j]:.3g} and not {fit.params[j]:.3g}, {shifts.max():.1f} standard "
        "errors away, which the errors do not allow for. The labels may be too few, or a skewed "
        "covariate may need a log scale; the highest maximum need not be nearest the truth. See "
        'compare_methods(), report method="raked", or use fewer windows (pooling=) or terms.',
        EstimatorWarning,
    )
