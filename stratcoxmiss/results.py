"""The results of a fit. Its methods check their arguments, and other modules do the work."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from stratcoxmiss.arguments import check_choice, check_count
from stratcoxmiss.data import Rows
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.postfit import score_tests
from stratcoxmiss.postfit.concordance import concordance
from stratcoxmiss.postfit.delta import normal_quantile
from stratcoxmiss.postfit.likelihood_ratio import Profile, nested_test
from stratcoxmiss.postfit.overview import Overview
from stratcoxmiss.report import figures, frames, plots
from stratcoxmiss.report.bootstrap import BootstrapResults
from stratcoxmiss.report.cautions import cautions
from stratcoxmiss.report.summary import Checks, Summary, Summary2, summary_tables
from stratcoxmiss.report.wald import WaldTests
from stratcoxmiss.storage import files
from stratcoxmiss.storage.plain import pack, unpack
from stratcoxmiss.storage.records import Estimates
from stratcoxmiss.warn import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from stratcoxmiss.model import StratifiedCox

_TITLE = "Stratified Cox model"


class _NoLikelihoodError(ValueError, AttributeError):
    """A refusal that table packages, which probe with ``getattr``, read as absence."""


class StratifiedCoxResults(LikelihoodModelResults, ResultsWrapper):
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
        ``converged``, ``iterations``, ``llf_history`` (the log-likelihood after each iteration)
        and ``score_norm`` (the remaining step in standard errors).
    method, cov_type : str
        As given to ``fit``; calibration is always "robust".
    model : StratifiedCox
        The model.

    Examples
    --------
    >>> from stratcoxmiss import StratifiedCox, datasets
    >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
    >>> res = StratifiedCox.from_formula(formula, datasets.load_wilms()).fit()
    >>> list(res.params.index[2:5])
    ['C(stage)[T.4]', 'histol[2]:Intercept', 'histol[2]:C(instit)[T.2]']
    """

    # stargazer accepts only a ResultsWrapper. This class labels its own output, and wraps nothing.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(self, model: StratifiedCox, fit: Fit) -> None:
        overview = Overview.of(fit)
        found = list(cautions(fit, overview, model._names))
        self._attach(model, Estimates.of(fit, overview, [text for text, _ in found]), fit)
        for text, category in found:
            if category is not None:
                warn(text, category)

    def _attach(self, model: StratifiedCox, estimates: Estimates, fit: Fit | None) -> None:
        self._estimates, self._fit_if_kept, self._names = estimates, fit, model._names
        self._predictor, names = estimates.predictor, model._names.params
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
        self.model._require_design()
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

    # Coefficients

    @property
    def bse(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self._estimates.cov_params)), self._names.params)

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        return pd.Series(self._wald.pvalues, self._names.params, copy=True)

    @property
    def llf(self) -> float:
        """The full log-likelihood, with no constant dropped; not Cox's partial one."""
        if self.method == "calibration":
            raise _NoLikelihoodError(
                'method="calibration" maximises no likelihood, so it has no llf, aic or bic.'
            )
        return self._estimates.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the coefficients. Compare it between equal windows only."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of subjects as the sample size."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_model)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Give the covariance of the coefficients.

        Parameters
        ----------
        r_matrix, column, scale, cov_p, other : optional
            As in statsmodels; `column` may also hold names.

        Returns
        -------
        DataFrame
            Or an array, for `r_matrix` or `column`.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.cov_params().shape
        (8, 8)
        """
        if column is not None and np.asarray(column).dtype.kind in "UO":
            column = np.reshape(self._names.positions(column), np.shape(column))
        cov = self._wald.cov_params(r_matrix, column, scale, cov_p, other)
        labelled = r_matrix is None and column is None
        return pd.DataFrame(cov, self._names.params, self._names.params) if labelled else cov

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.conf_int().loc["C(stage)[T.4]"].round(2).tolist()
        [0.97, 1.53]
        """
        margin = normal_quantile(alpha) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give exp(β) with Wald intervals.

        Parameters
        ----------
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            ``estimate, lower, upper, pvalue`` for each hazard coefficient.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.hazard_ratios().estimate.round(1).tolist()
        [2.1, 2.3, 3.5]
        """
        table = pd.concat([self.params, self.conf_int(alpha)], axis=1).iloc[: self._n_hazard]
        with np.errstate(over="ignore"):
            table = np.exp(table).set_axis(["estimate", "lower", "upper"], axis=1)
        return table.assign(pvalue=self.pvalues.iloc[: self._n_hazard])

    def profile_conf_int(
        self, names: str | Iterable[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Give likelihood-ratio intervals, open-ended where the likelihood is monotone.

        Parameters
        ----------
        names : str or list of str, optional
            The coefficients; by default all.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            Laid out as :meth:`conf_int`.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.profile_conf_int("C(stage)[T.4]").round(2).to_numpy()
        array([[0.96, 1.53]])
        """
        profiles = [self._profile(j) for j in self._names.positions(names)]
        limits = [[profile.limit(sign, alpha) for sign in (-1, 1)] for profile in profiles]
        return pd.DataFrame(limits, [profile.name for profile in profiles], [0, 1])

    def _profile(self, position: int) -> Profile:
        fit = self._fit_with_likelihood("a profile likelihood", independent=True)
        return Profile(fit, position, self._names.params[position])

    def bootstrap(
        self,
        n_reps: int = 999,
        *,
        seed: int | np.random.Generator | None = None,
        n_jobs: int = 1,
        progress: bool = True,
    ) -> BootstrapResults:
        """Refit to resampled subjects, or to resampled clusters if the fit has `groups`.

        Parameters
        ----------
        n_reps : int
            The number of refits.
        seed : int or Generator, optional
            One seed gives the same numbers for any `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 for all that the active backend has.
        progress : bool
            Show a progress bar.

        Returns
        -------
        object
            With ``params`` (a row for each refit that succeeded), ``bse``, ``conf_int(alpha)``
            (percentile intervals) and ``n_failed``.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.bootstrap(5, seed=1, progress=False).params.shape
        (5, 8)
        """
        check_count("n_reps", n_reps, 2)
        return BootstrapResults.of(self._fit, self._names, n_reps, seed, n_jobs, progress)

    # Tests of the coefficients

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints on the names in `params`, a matrix R, or (R, q) for R·params = q.
        cov_p, use_t : optional
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.t_test("C(stage)[T.4] - C(stage)[T.2]").effect.round(2)
        array([0.52])
        """
        return self._wald.t_test(r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, against the chi-square distribution.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for :meth:`t_test`. ``"a = b = 0"`` is two constraints.
        cov_p, invcov, use_f, df_constraints, scalar : optional
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> print(round(res.wald_test("C(stage)[T.2] = C(stage)[T.3]").statistic, 2))
        0.54
        """
        return self._wald.wald_test(
            r_matrix, cov_p, invcov, use_f=use_f, df_constraints=df_constraints, scalar=scalar
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """Test linear hypotheses jointly, against the F distribution.

        Parameters
        ----------
        r_matrix, cov_p, invcov
            As for :meth:`wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> int(res.f_test("C(stage)[T.2] = C(stage)[T.3] = 0").df_num)
        2
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term. One of the stratum model is tested in all strata at once.

        Parameters
        ----------
        skip_single : bool
            Leave out terms with one coefficient.
        extra_constraints : list of (name, constraints), optional
            Further tests.
        combine_terms : list of str, optional
            For each, test together all terms whose names contain it.
        scalar : bool
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.wald_test_terms(skip_single=True).table.df_constraint.to_dict()
        {'C(stage)': 3, 'histol:C(stage)': 3}
        """
        return self._wald.by_term(skip_single, extra_constraints or [], combine_terms or [], scalar)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare all pairs of levels of a categorical hazard term.

        Parameters
        ----------
        term_name : str
            The term, as the formula spells it.
        method : str or list of str
            The correction for multiple tests, as statsmodels' ``multipletests`` names it.
        alpha : float
            0.05 for 95% intervals.
        factor_labels : list of str, optional
            Names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> list(res.t_test_pairwise("C(stage)").result_frame.index)
        ['2-1', '3-1', '4-1', '3-2', '4-2', '4-3']
        """
        return self._wald.pairwise(term_name, method, alpha, factor_labels)

    def compare_lr_test(self, restricted: StratifiedCoxResults) -> tuple[float, float, int]:
        """Test a smaller model against this one by the likelihood ratio.

        Parameters
        ----------
        restricted : StratifiedCoxResults
            A nested fit to the same rows, with the same windows.

        Returns
        -------
        statistic : float
        pvalue : float
        df : int

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> smaller = "Surv(edrel, rel) ~ 1 | strata(histol) ~ C(instit) + C(stage)"
        >>> null = StratifiedCox.from_formula(smaller, wilms).fit()
        >>> statistic, pvalue, df = res.compare_lr_test(null)
        >>> round(statistic, 1), df
        (76.7, 3)
        """
        if not isinstance(restricted, StratifiedCoxResults):
            raise TypeError("restricted must be the results of another StratifiedCox fit.")
        fits = (
            r._fit_with_likelihood("a likelihood-ratio test", independent=True)
            for r in (self, restricted)
        )
        test = nested_test(*fits)
        return test.statistic, test.pvalue, test.df

    # Baselines, strata and predictions

    def baseline_cumulative_hazard(
        self, times: ArrayLike | None = None, *, alpha: float = 0.05, centered: bool = False
    ) -> pd.DataFrame:
        """Give each stratum's cumulative hazard, with intervals built on the log scale.

        Parameters
        ----------
        times : array_like, optional
            By default every event time.
        alpha : float
            0.05 for 95% intervals.
        centered : bool
            Take the covariates at their means and not at zero. The offset is zero in either case.

        Returns
        -------
        DataFrame
            ``stratum, time, estimate, se, lower, upper, labelled_at_risk``, and ``known_stratum``
            if the model has both kinds of strata. NaN after the last follow-up time.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.baseline_cumulative_hazard([1826]).round(3)
           stratum    time  estimate     se  lower  upper  labelled_at_risk
        0        1  1826.0     0.064  0.006  0.052  0.078               347
        1        2  1826.0     0.294  0.040  0.224  0.384                29
        """
        return frames.baseline_table(
            self._fit, self._predictor, self._names, times, alpha, centered
        )

    def strata_probabilities(self, kind: str = "posterior") -> pd.DataFrame:
        """Give each subject's probability of each stratum.

        Parameters
        ----------
        kind : {"posterior", "prior"}
            Given all that was observed, label and outcome included; or given W alone.

        Returns
        -------
        DataFrame
            A row for each subject and a column for each label.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.strata_probabilities().mean().round(2).to_dict()
        {1: 0.88, 2: 0.12}
        """
        check_choice("kind", kind, ("posterior", "prior"))
        return frames.strata_table(self._fit, self._predictor, self.model._require_design(), kind)

    def predict(
        self,
        exog: Any = None,
        which: str = "linear",
        times: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict, without intervals. A row with a gap in a needed variable gives NaN.

        Parameters
        ----------
        exog : table, optional
            New rows; by default the fitted ones. For a model built from arrays: the hazard
            covariates, or a dict with the keys "exog", "strata" and "exog_strata".
        which : {"linear", "hr", "cumhaz", "survival", "strata"}
            β'X plus the offset, uncentred; its exponential; −log of the survival probability;
            that probability; or the strata's probabilities given W alone.
        times : array_like, optional
            By default every event time.
        offset : array_like, optional
            The new rows' offset, in place of their column for it.

        Returns
        -------
        Series or DataFrame
            With the rows' index, and a column for each time or each stratum.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> child = {"stage": [4, 4], "instit": [1, 1], "histol": [2, None]}
        >>> res.predict(child, "survival", [365, 1826]).round(2)
        time  365.0   1826.0
        0       0.53    0.36
        1       0.88    0.79
        """
        check_choice("which", which, frames.PREDICTIONS)
        rows, index = self._encode(exog, which, offset)
        return frames.prediction(self._predictor, self._names, rows, index, which, times)

    def _encode(
        self, data: Any, which: str, offset: ArrayLike | None = None
    ) -> tuple[Rows, pd.Index]:
        if data is None:
            if offset is not None:
                raise ValueError("offset= is for new rows; the fitted rows have theirs.")
            return self._fit.problem.data, self.model._require_design().index[
                self._fit.problem.rows
            ]
        curve = which in ("cumhaz", "survival")
        return self._names.coding.encode(
            data,
            hazard=which != "strata",
            strata=curve or which == "strata",
            centre=curve,
            offset=offset,
        )

    def _curves(self, data: Any, alpha: float) -> frames.CurveTables:
        return frames.CurveTables(
            self._fit, self._predictor, *self._encode(data, "survival"), alpha
        )

    def survival_curves(
        self,
        data: Any,
        times: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        average: bool = False,
    ) -> pd.DataFrame:
        """Give survival curves, with intervals built on the log-log scale.

        Parameters
        ----------
        data : table
            New rows. One with a label gets that stratum's curve, and one without the mixture.
        times : array_like, optional
            By default every event time.
        alpha : float
            0.05 for 95% intervals.
        average : bool
            Give the mean of the rows' curves, taking the rows as fixed. One gap makes it NaN.

        Returns
        -------
        DataFrame
            ``row, time, estimate, se, lower, upper``.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.survival_curves(wilms, [1826], average=True).round(3)
               row    time  estimate     se  lower  upper
        0  average  1826.0     0.853  0.006  0.841  0.863
        """
        curves = self._curves(data, alpha)
        if times is not None:
            curves.warn_if_extrapolated(times)
        return curves.average(times) if average else curves.by_row(times)

    def restricted_mean(self, data: Any, horizon: float, *, alpha: float = 0.05) -> pd.DataFrame:
        """Give the expected time free of the event, up to a horizon.

        Parameters
        ----------
        data : table
            New rows. One with a label gets that stratum's curve, and one without the mixture.
        horizon : float
            One beyond the last follow-up time gives NaN.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper`` for each row.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.restricted_mean({"stage": [4], "histol": [2]}, 1826).round()
           estimate    se  lower   upper
        0     843.0  85.0  680.0  1011.0
        """
        return self._curves(data, alpha).restricted_mean(horizon)

    def survival_quantile(self, data: Any, q: float = 0.5, *, alpha: float = 0.05) -> pd.DataFrame:
        """Give the time by which a share `q` have had the event.

        Parameters
        ----------
        data : table
            New rows. One with a label gets that stratum's curve, and one without the mixture.
        q : float
            0.5 for the median.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            ``estimate, lower, upper``: when the curve and the edges of its band first reach
            1 − `q`, or NaN if they never do.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.survival_quantile({"stage": [4], "histol": [2]}, 0.25)
           estimate  lower  upper
        0     145.0  108.0  181.0
        """
        return self._curves(data, alpha).quantile(q)

    # Checks of the model

    def test_strata_model(self) -> score_tests.ChiSquareTest:
        """Test whether hazard terms left out of the stratum model predict the stratum.

        Such an omission biases β. An offset and up to 50 always-known strata count as hazard
        terms. This is a score test, so it needs no refit.

        Returns
        -------
        object
            With ``statistic``, ``df`` and ``pvalue``; 0, 0 and 1 if no term is left out.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> formula = "Surv(time, status == 2) ~ bili | strata(hepato) ~ edema"
        >>> res = StratifiedCox.from_formula(formula, datasets.load_pbc()).fit()
        >>> res.test_strata_model().pvalue < 0.01
        True
        """
        return score_tests.strata_model_test(self._fit_with_likelihood("a score test"))

    def test_proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        """Test whether each hazard term's coefficients drift with time, by a score test.

        Parameters
        ----------
        transform : {"km", "rank", "log", "identity"}
            The function of time along which they would drift, as in R's ``cox.zph``.

        Returns
        -------
        DataFrame
            ``statistic, df, pvalue`` for each term, and then for all as ``GLOBAL``.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.test_proportional_hazards().round(3)
                  statistic  df  pvalue
        C(stage)      9.869   3    0.02
        GLOBAL        9.869   3    0.02
        """
        check_choice("transform", transform, score_tests.TRANSFORMS)
        self._require_hazard_terms()
        terms = self._names.coding.hazard_terms
        columns = [*terms.values(), list(range(self._n_hazard))]
        tests = score_tests.proportional_hazards_tests(
            self._fit_with_likelihood("a score test"), transform, columns
        )
        return pd.DataFrame(map(asdict, tests), [*terms, "GLOBAL"])

    def residuals(self, kind: str = "martingale") -> pd.Series | pd.DataFrame:
        """Give residuals; those of an unlabelled subject average over its posterior strata.

        Parameters
        ----------
        kind : {"martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld"}
            As in R, where the last is "scaledsch".

        Returns
        -------
        Series or DataFrame
            With the data's index and, for the last four kinds, a column for each hazard
            coefficient. Schoenfeld residuals have a row for each event, in order of time.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.residuals("schoenfeld").shape
        (571, 3)
        """
        check_choice("kind", kind, frames.RESIDUALS)
        return frames.residual_table(
            self._fit_with_likelihood("residuals"), self.model._require_design(), kind
        )

    def concordance(self) -> float:
        """Give the share of pairs within strata in which the higher risk has the earlier event.

        Returns
        -------
        float
            Each pair counts by the posterior probability that its subjects share a stratum.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> round(res.concordance(), 2)
        0.6
        """
        return concordance(self._fit, self._predictor)

    # Summaries and plots

    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        title : str, optional
            The heading.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> "Unlabelled subjects:" in res.summary().as_text()
        True
        """
        return Summary(*self._summary_parts(title, alpha))

    def summary2(
        self, *, title: str | None = None, alpha: float = 0.05, float_format: str | None = None
    ) -> Summary2:
        """Summarise the fit, with unrounded DataFrames in ``tables``.

        Parameters
        ----------
        title, alpha
            As for :meth:`summary`.
        float_format : str, optional
            Such as ``"%.2f"``.

        Returns
        -------
        statsmodels.iolib.summary2.Summary

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> list(res.summary2().tables[1].columns)
        ['coef', 'std err', 'z', 'P>|z|', 'HR', '[0.025', '0.975]']
        """
        return Summary2(*self._summary_parts(title, alpha), float_format)

    @cached_property
    def _checks(self) -> Checks:
        return Checks.of(self._fit, self._names, self._wald)

    def _summary_parts(
        self, title: str | None, alpha: float
    ) -> tuple[str, str, list[pd.DataFrame], list[str]]:
        model, estimates, coding = self.model, self._estimates, self._names.coding
        options = {
            "Rows dropped": model._n_dropped,
            "Always-known strata": coding.centre_levels and len(coding.centre_levels),
            "Ties": model.ties.capitalize(),
            "Censored at": None if coding.tau is None else f"{coding.tau:g}",
        }
        tables = summary_tables(self, self._names, estimates.overview, self._checks, options, alpha)
        return title or _TITLE, model.formula or "", tables, estimates.notes + self._checks.notes

    def plot_baseline(
        self,
        times: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        centered: bool = False,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the baselines as steps with bands, dotted once no labelled subject is at risk.

        Parameters
        ----------
        times, alpha, centered
            As for :meth:`baseline_cumulative_hazard`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> figure = res.plot_baseline()
        """
        return figures.baseline_figure(
            self._fit, self._predictor, self._names, times, alpha, centered, ax
        )

    def plot_survival(
        self,
        data: Any,
        times: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        average: bool = False,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot survival curves as steps with bands, labelled by the rows' index.

        Parameters
        ----------
        data, times, alpha, average
            As for :meth:`survival_curves`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> figure = res.plot_survival(wilms.head(3))
        """
        return figures.survival_figure(self._curves(data, alpha), self._names, times, average, ax)

    def plot_hazard_ratios(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the hazard ratios as a forest plot.

        Parameters
        ----------
        alpha : float
            0.05 for 95% intervals.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> figure = res.plot_hazard_ratios()
        """
        self._require_hazard_terms()
        return plots.plot_forest(self.hazard_ratios(alpha), alpha, ax)

    def plot_profile(self, name: str, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Plot a coefficient's profile likelihood beside its Wald approximation.

        Parameters
        ----------
        name : str
            The coefficient.
        alpha : float
            0.05 for 95% intervals.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> figure = res.plot_profile("C(stage)[T.4]")
        """
        return figures.profile_figure(self._profile(self._names.positions([name])[0]), alpha, ax)

    def plot_schoenfeld(self, name: str, *, ax: Axes | None = None) -> Figure:
        """Plot scaled Schoenfeld residuals against time, with a smooth that estimates β(t).

        Parameters
        ----------
        name : str
            The hazard coefficient.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> figure = res.plot_schoenfeld("C(stage)[T.4]")
        """
        (column,) = self._names.positions([name], self._n_hazard)
        return figures.schoenfeld_figure(
            self._fit_with_likelihood("residuals"), self._names, column, ax
        )

    # Saving

    def save(self, path: files.Target, remove_data: bool = False) -> None:
        """Write the fit to a file. If that fails, an older file of the same name stays whole.

        Parameters
        ----------
        path : str, path or binary file
            Where to write.
        remove_data : bool
            Leave the subjects' rows out of the file. These results keep theirs.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> import io
        >>> res.save(io.BytesIO(), remove_data=True)
        """
        results = copy(self)
        if remove_data:
            results.remove_data()
        files.write(results, path)

    @classmethod
    def load(cls, path: files.Target) -> Self:
        """Read a saved fit. The file is a pickle and can run code, so it must be one you trust.

        Parameters
        ----------
        path : str, path or binary file
            What :meth:`save` wrote, in this or any earlier version.

        Returns
        -------
        StratifiedCoxResults

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> import io
        >>> from stratcoxmiss import StratifiedCoxResults
        >>> file = io.BytesIO()
        >>> res.save(file)
        >>> StratifiedCoxResults.load(io.BytesIO(file.getvalue())).params.equals(res.params)
        True
        """
        results = files.read(path)
        if not isinstance(results, cls):
            raise ValueError(f"{path} holds a {type(results).__name__}, and not a saved fit.")
        return results

    def remove_data(self) -> None:
        """Drop every subject's row.

        The coefficients, summaries, Wald tests and :meth:`predict` for new rows keep working. The
        baselines' jumps remain, and with them the event times.

        Examples
        --------
        >>> from stratcoxmiss import StratifiedCox, datasets
        >>> wilms = datasets.load_wilms()
        >>> formula = "Surv(edrel, rel) ~ C(stage) | strata(histol) ~ C(instit) + C(stage)"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.remove_data()
        >>> res.model.exog is None
        True
        """
        checks = self._checks
        self._attach(self.model._without_data(), self._estimates, None)
        self._checks = checks

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        fit = self._fit_if_kept
        record = {
            "estimates": self._estimates.to_record(),
            # With the data at hand, these can wait until a summary asks for them.
            "checks": asdict(self._checks) if fit is None else None,
            "clusters": None if fit is None else fit.clusters,
        }
        return {**pack(record), "model": self.model}

    def __setstate__(self, packed: dict[str, Any]) -> None:
        record, model = unpack(packed), packed["model"]
        estimates, fit = Estimates.from_record(record["estimates"], model._names.link), None
        if record["checks"] is None:
            fit = estimates.restore_fit(model.likelihood, record["clusters"])
        else:
            self._checks = Checks(**record["checks"])
        self._attach(model, estimates, fit)
