"""What every topic of the results shares: the estimates, and the fit behind them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from stratcoxmiss.diagnostics.agreement import check_agreement
from stratcoxmiss.diagnostics.cautions import cautions
from stratcoxmiss.diagnostics.weighting import about_the_sampling, labelling_terms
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
        self,
        model: LikelihoodModel,
        specification: Specification,
        fit: Fit,
        context: str = "",
        check: bool = False,
    ) -> None:
        overview, names = Overview.of(fit), specification.names.renamed(model.exog_names)
        table, verdict = check_agreement(fit, names) if check else (None, [])
        found = [*cautions(fit, overview, names), *about_the_sampling(fit, names.spec), *verdict]
        terms = labelling_terms(fit.estimator.study.data, names.spec) if fit.is_robust else ""
        estimates = Estimates.of(fit, overview, [text for text, _ in found], terms)
        alarm = next((text for text, category in verdict if category), None)
        estimates = replace(estimates, agreement=table, disagreement=alarm)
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
        return pd.Series(self._predictor.params, self._names.params, copy=True)

    @params.setter
    def params(self, values: ArrayLike) -> None:
        # statsmodels' constructor assigns them. Others would not match the errors and curves.
        if not np.array_equal(values, self._predictor.params, equal_nan=True):
            raise AttributeError(
                "A fit's params cannot be replaced. For other coefficients, use "
                "model.predict(params, data), or model.fit(start_params=params, maxiter=0)."
            )

    @property
    def n_events(self) -> int:
        """The number of events used, unweighted."""
        return self._estimates.overview.events

    @property
    def n_unlabelled(self) -> int:
        """How many of the `nobs` subjects have a gap that is modelled."""
        return self._estimates.overview.unlabelled_subjects

    @property
    def n_dropped(self) -> int:
        """The number of rows that the model left out of the table, whatever the method."""
        return self._specification.n_dropped

    @property
    def _unit(self) -> str:
        """What `nobs` counts. Clustered intervals with no `id` may be one subject's episodes."""
        return "rows" if self._groups_rows and self._predictor.late_entry else "subjects"

    @property
    def _groups_rows(self) -> bool:
        """Whether clusters join rows that each count as a subject."""
        overview = self._estimates.overview
        return (overview.clusters or overview.rows) < overview.rows == overview.subjects

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(self._cov, self._names.params, self._names.params, copy=True)

    @normalized_cov_params.setter
    def normalized_cov_params(self, values: ArrayLike) -> None:
        self._cov = np.array(values)

    @property
    def _wald(self) -> WaldTests:
        params, cov = self._predictor.params.copy(), self._estimates.cov_params.copy()
        # As in statsmodels, t and F tests on clustered errors count the clusters.
        clusters = self._estimates.overview.clusters
        df = self.df_resid if clusters is None else clusters - 1
        wald = WaldTests(self.model, self._names, params, cov, df)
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
