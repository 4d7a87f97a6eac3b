"""The results of a fit, by topic. Methods here check their arguments; lower layers do the work."""

from stratcoxmiss.results.adjusted import Adjusted
from stratcoxmiss.results.checks import ModelChecks
from stratcoxmiss.results.coefficients import Coefficients
from stratcoxmiss.results.discrimination import Discrimination
from stratcoxmiss.results.hypotheses import Hypotheses
from stratcoxmiss.results.methods import Methods
from stratcoxmiss.results.planning import Planning
from stratcoxmiss.results.ratios import HazardRatios
from stratcoxmiss.results.saving import Saving
from stratcoxmiss.results.sensitivity import Tilts


class StratifiedCoxResults(
    Adjusted,
    Coefficients,
    HazardRatios,
    Hypotheses,
    Methods,
    ModelChecks,
    Discrimination,
    Planning,
    Tilts,
    Saving,
):
    """A fitted :class:`StratifiedCox` model, as its ``fit`` method returns it.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        β and then γ, with their standard errors, z statistics and two-sided p-values.
    nobs : int
        The number of subjects used.
    df_model, df_resid : int
        The number of coefficients, and `nobs` less that.
    converged : bool
        Whether the fit reached a maximum.
    mle_retvals : dict
        ``converged``, ``iterations``, ``llf_history`` (the log-likelihood after each iteration),
        ``score_norm`` (the remaining step in standard errors), ``starts`` (how many were tried)
        and ``maxima`` (the coefficients at each maximum found, by log-likelihood, highest first).
    method, cov_type : str
        As given to ``fit``; a method with no likelihood is always "robust".
    model : StratifiedCox
        The model.

    Examples
    --------
    The examples of the methods below all continue from this one.

    >>> from stratcoxmiss import StratifiedCox, datasets
    >>> wilms = datasets.load_wilms()
    >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
    >>> res = StratifiedCox.from_formula(formula, wilms).fit()
    >>> list(res.params.index[2:5])
    ['C(stage)[T.4]', 'histol[2]:Intercept', 'histol[2]:C(instit)[T.2]']
    """
