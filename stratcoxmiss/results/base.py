"""What every topic of the results shares: the estimates, and the fit behind them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from stratcoxmiss.diagnostics.cautions import cautions
from stratcoxmiss.diagnostics.weighting import labelling_terms
from stratcoxmiss.display.names import Names
from stratcoxmiss.estimators.fit import ESTIMATORS, Fit
from stratcoxmiss.estimators.overview import Overview
from stratcoxmiss.inference.likelihood_ratio import Profile
from stratcoxmiss.inference.wald import WaldTests
from stratcoxmiss.specification import Specification
from stratcoxmiss.storage.records import Estimates
from stratcoxmiss.warn import warn


class FittedModel(LikelihoodModelResults, ResultsWrapper):
    # stargazer accepts only a ResultsWrapper. This class labels its own output, and wraps nothing.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    use_t: bool

    def __init__(
        self, model: LikelihoodModel, specification: Specification, fit: Fit, context: str = ""
    ) -> None:
        overview = Overview.of(fit)
        found = list(cautions(fit, overview, specification.names.renamed(model.exog_names)))
        terms = labelling_terms(specification.require_design().data, specification.spec)
        estimates = Estimates.of(fit, overview, [text for text, _ in found], terms)
        self._attach(model, specification, estimates, fit)
        for text, category in found:
            if category is not None:
                warn(context + text, category)

    def _attach(
        self,
        model: LikelihoodModel,
        specification: Specification,
        estimates: Estimates,
        fit: Fit | None,
    ) -> None:
        self._estimates, self._fit_if_kept = estimates, fit
        self._specification, self._predictor = specification, estimates.predictor
        params = self._predictor.params
        super().__init__(model, params, estimates.cov_params)
        self.method, self._estimator = estimates.method, ESTIMATORS[estimates.method]
        self.cov_type = estimates.cov_type if self._estimator.has_likelihood else "robust"
        self.nobs, self.converged = estimates.overview.subjects, estimates.converged
        self.df_model, self.df_resid = len(params), self.nobs - len(params)
        maxima = np.array([[estimates.llf, *params], *estimates.lower_maxima])
        self.mle_retvals = {
            "converged": self.converged,
            "iterations": len(estimates.llf_history),
            "llf_history": np.array(estimates.llf_history),
            "score_norm": estimates.score_norm,
            "starts": estimates.starts,
            "maxima": pd.DataFrame(
                maxima[:, 1:], pd.Index(maxima[:, 0], name="llf"), self._names.params
            ),
        }

    @property
    def _names(self) -> Names:
        # As in statsmodels, renaming the model's coefficients renames those of its results.
        return self._specification.names.renamed(self.model.exog_names)

    @property
    def params(self) -> pd.Series:
        self._params.index = self._names.params
        return self._params

    @params.setter
    def params(self, values: ArrayLike) -> None:
        self._params = pd.Series(np.array(values))

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(self._cov, self._names.params, self._names.params, copy=True)

    @normalized_cov_params.setter
    def normalized_cov_params(self, values: ArrayLike) -> None:
        self._cov = np.asarray(values)

    @property
    def _wald(self) -> WaldTests:
        params, cov = self._predictor.params, self._estimates.cov_params
        wald = WaldTests(self.model, self._names, params, cov, self.df_resid)
        wald.use_t = self.use_t
        return wald

    # What statsmodels' MICE looks for inside a wrapper: results on bare arrays.
    _results = _wald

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
        return len(self._names.spec.hazard_names)

    def _require_hazard_terms(self) -> None:
        if not self._n_hazard:
            raise ValueError("This needs a hazard covariate, and the model has none.")

    def _profile(self, position: int) -> Profile:
        fit = self._fit_with_likelihood("a profile likelihood", independent=True)
        return Profile(fit, position, self._names.params[position])
