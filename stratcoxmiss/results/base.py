"""What every topic of the results shares: the estimates, and the fit behind them."""

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.postfit.likelihood_ratio import Profile
from stratcoxmiss.postfit.overview import Overview
from stratcoxmiss.report.cautions import cautions
from stratcoxmiss.report.wald import WaldTests
from stratcoxmiss.specification import Specification
from stratcoxmiss.storage.records import Estimates
from stratcoxmiss.warn import warn


class FittedModel(LikelihoodModelResults, ResultsWrapper):
    # stargazer accepts only a ResultsWrapper. This class labels its own output, and wraps nothing.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(self, model: LikelihoodModel, specification: Specification, fit: Fit) -> None:
        overview = Overview.of(fit)
        found = list(cautions(fit, overview, specification.names))
        self._attach(
            model, specification, Estimates.of(fit, overview, [text for text, _ in found]), fit
        )
        for text, category in found:
            if category is not None:
                warn(text, category)

    def _attach(
        self,
        model: LikelihoodModel,
        specification: Specification,
        estimates: Estimates,
        fit: Fit | None,
    ) -> None:
        self._estimates, self._fit_if_kept, self._names = estimates, fit, specification.names
        self._specification = specification
        self._predictor, names = estimates.predictor, specification.names.params
        params, cov = self._predictor.params, estimates.cov_params
        super().__init__(
            model, pd.Series(params, names, copy=True), pd.DataFrame(cov, names, names, copy=True)
        )
        self.method = estimates.method
        self.cov_type = "robust" if self.method == "calibration" else estimates.cov_type
        self.nobs, self.converged = estimates.overview.subjects, estimates.converged
        self.df_model, self.df_resid = len(names), self.nobs - len(names)
        self.mle_retvals = {
            "converged": self.converged,
            "iterations": len(estimates.llf_history),
            "llf_history": np.array(estimates.llf_history),
            "score_norm": estimates.score_norm,
        }
        self._wald = WaldTests(model, self._names, params, cov, self.df_resid)

    @property
    def _fit(self) -> Fit:
        self._specification.require_design()
        assert self._fit_if_kept is not None
        return self._fit_if_kept

    def _fit_with_likelihood(self, purpose: str, *, independent: bool = False) -> Fit:
        self._fit.require_likelihood(purpose, independent=independent)
        return self._fit

    @property
    def _n_hazard(self) -> int:
        return len(self._names.coding.hazard_names)

    def _require_hazard_terms(self) -> None:
        if not self._n_hazard:
            raise ValueError("This needs a hazard covariate, and the model has none.")

    def _profile(self, position: int) -> Profile:
        fit = self._fit_with_likelihood("a profile likelihood", independent=True)
        return Profile(fit, position, self._names.params[position])
