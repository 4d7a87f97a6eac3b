"""The verdict of the test of agreement."""

import numpy as np

from stratcoxmiss.data import Floats
from stratcoxmiss.design.wording import listed
from stratcoxmiss.diagnostics.convergence import Caution
from stratcoxmiss.diagnostics.weighting import missed_by_labelling
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.exceptions import DataError, EstimatorWarning
from stratcoxmiss.inference.agreement import agreement

_LEVEL = 0.01
_UNCHECKED = "The likelihood was not checked against raking"


def check_agreement(fit: Fit, names: Names) -> tuple[Floats | None, list[Caution]]:
    """The test's table if it can be made, and what to say of it."""
    data = fit.estimator.study.data
    if not (fit.estimator.infers_gaps and data.n_hazard) or data.complete.all():
        return None, []
    try:
        table = agreement(fit)
    except DataError as error:
        return None, [(f"{_UNCHECKED}. {error}", None)]
    own, raked, difference, _, pvalue = table.T
    found: list[Caution] = []
    if (lacking := np.isnan(pvalue)).any():
        which = listed(names.spec.hazard_names, lacking)
        found.append((f"{_UNCHECKED} for {which}, which one of the two cannot estimate.", None))
    shift = np.abs(difference) / np.sqrt(np.diag(fit.cov_params))[: len(table)]
    if not (far := (pvalue < _LEVEL / (~lacking).sum()) & (shift > 1)).any():
        return table, found
    j, more = np.where(far, shift, 0).argmax(), far.sum() - 1
    text = (
        f"The likelihood and raking disagree: the coefficient of {names.params[j]} is {own[j]:.3g} "
        f"by likelihood and {raked[j]:.3g} raked (hazard ratios {np.exp(min(own[j], 700)):.4g} and "
        f"{np.exp(min(raked[j], 700)):.4g}; p = {pvalue[j]:.1g}), and test_agreement() shows "
        f"{f'{more} more' if more else 'the rest'}. "
    )
    if missed := missed_by_labelling(data, names.spec):
        text += (
            f"This may be a false alarm: who has a gap depends on {missed}, which raking's "
            "labelling model misses. Add that to labelling=, and refit before you report either. "
        )
    text += (
        "The likelihood is biased if hazards are not proportional, if the model of a variable with "
        "gaps is wrong, or if it lacks a variable or a competing event that bears on who was "
        f"measured. {'If they still disagree, mend' if missed else 'Mend'} the model or report "
        'method="raked", which needs only the labelling model to be right.'
    )
    return table, [(text, EstimatorWarning), *found]
