"""The label weights of a weighted or raked fit, and one model under several methods."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from stratcoxmiss.arguments import check_choice
from stratcoxmiss.curves.tables import BAND
from stratcoxmiss.estimators.fit import ESTIMATORS, Fit
from stratcoxmiss.estimators.two_phase import Weighted
from stratcoxmiss.exceptions import DataError, EstimatorWarning
from stratcoxmiss.inference.agreement import COLUMNS, agreement
from stratcoxmiss.results.curves import Curves
from stratcoxmiss.warn import warn


class Methods(Curves):
    def label_weights(self) -> pd.Series:
        """Give the weight by which each labelled subject stands for the cohort.

        Returns
        -------
        Series
            One value for each subject of a weighted or raked fit, and 0 for the unlabelled. Any
            ``weights`` of the model multiply these.

        Examples
        --------
        >>> round(res.model.fit(method="raked").label_weights().sum())
        4028
        """
        estimator, design = self._fit.estimator, self._specification.require_design()
        if not isinstance(estimator, Weighted):
            raise ValueError(
                f'method="{self.method}" gives no weights to labels. Fit with method="raked" or '
                '"weighted".'
            )
        index = design.subject_index(slice(None))
        return pd.Series(estimator.phase.weights, index, name="weight", copy=True)

    def test_agreement(self) -> pd.DataFrame:
        """Test whether the likelihood and raking estimate the same hazard coefficients.

        They do if the model and its `labelling` are right. ``fit`` warns of a difference that is
        significant at 1% after Bonferroni's correction, and exceeds the coefficient's own error.
        Large data with few gaps in the further bars are raked to the labelling terms alone.

        Returns
        -------
        DataFrame
            ``likelihood, raked, difference, se, pvalue``; `se` is that of the difference.

        Examples
        --------
        >>> bool(res.test_agreement().pvalue.min() > 0.01)
        True
        """
        self._require_hazard_terms()
        if not (self._estimator.infers_gaps and self.n_unlabelled):
            raise ValueError('The test of agreement needs a fit by method="em", with some gaps.')
        if (table := self._estimates.agreement) is None:
            table = agreement(self._fit)
        return pd.DataFrame(table, self._names.params[: self._n_hazard], COLUMNS, copy=True)

    def compare_methods(
        self,
        methods: Sequence[str] = ("em", "raked", "weighted", "complete-case"),
        times: Any = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Fit the model by several methods, to see what rests on its assumptions.

        If the likelihood ("em") and the raked fit disagree, doubt the stratum model or the Cox
        model, and report the raked fit. Complete cases are biased if events were oversampled.

        Parameters
        ----------
        methods : sequence of str
            As for :meth:`StratifiedCox.fit`. Robust errors and clusters carry over from this fit.
            A method that these data do not allow gets a warning, and NaN.
        times : array_like, optional
            When to compare the baseline cumulative hazards too.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            ``name, method, estimate, se, lower, upper``: the hazard coefficients, on the log
            scale, and then the baselines.

        Examples
        --------
        >>> table = res.compare_methods(["em", "complete-case"])
        >>> table[["name", "method", "se"]].head(2).round(2)
                    name         method    se
        0  C(stage)[T.2]             em  0.13
        1  C(stage)[T.2]  complete-case  0.30
        """
        methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
        for method in methods or [""]:
            check_choice("method", method, ESTIMATORS)
        if self._estimates.tilt is not None:
            raise ValueError(
                "Only the likelihood takes a tilt. Compare methods on a fit with none."
            )
        own = self._estimates_to_compare(times, alpha)
        tables = []
        for method in methods:
            try:
                other = self if method == self.method else self._refit(method)
            except DataError as error:
                warn(f'method="{method}" is left blank. {error}', EstimatorWarning)
                tables.append(own * np.nan)
            else:
                tables.append(own if other is self else other._estimates_to_compare(times, alpha))
        values = np.stack(tables, axis=1).reshape(-1, len(BAND))
        index = pd.MultiIndex.from_product([own.index, methods], names=["name", "method"])
        table = pd.DataFrame(values, index, BAND).reset_index()
        table.attrs["alpha"] = alpha
        return table

    def _refit(self, method: str) -> Self:
        estimator, clusters = self._specification.estimator(method), self._fit.clusters
        cov_type = "observed" if clusters is None else "robust"
        fit = Fit(estimator, estimator.likelihood.maximise(), cov_type, clusters)
        return type(self)(self.model, self._specification, fit, f'With method="{method}": ')

    def _estimates_to_compare(self, times: Any, alpha: float) -> pd.DataFrame:
        table = pd.concat([self.params, self.bse, self.conf_int(alpha)], axis=1)
        table = table.iloc[: self._n_hazard].set_axis(BAND, axis=1)
        if times is None:
            return table
        baselines = self.baseline_cumulative_hazard(times, alpha=alpha)
        names = self._names.baselines(baselines)
        return pd.concat([table, baselines[BAND].set_axis(names)])
