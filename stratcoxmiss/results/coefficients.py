"""The coefficients, their covariance and their intervals."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.arguments import check_count
from stratcoxmiss.design.limits import MAX_REFITS
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.inference import plots
from stratcoxmiss.inference.bootstrap import BootstrapResults, bootstrap
from stratcoxmiss.inference.likelihood_ratio import partial_loglike
from stratcoxmiss.results.base import FittedModel


class _NoLikelihoodError(ValueError, AttributeError):
    """A refusal that table packages, which probe with ``getattr``, read as absence."""


class Coefficients(FittedModel):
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
        if not self._estimator.has_likelihood:
            raise _NoLikelihoodError(
                f'method="{self.method}" maximises no likelihood, so it has no llf, aic or bic. '
                'Use method="em", or compare models with wald_test().'
            )
        return self._estimates.llf

    @property
    def llf_partial(self) -> float:
        """Cox's partial log-likelihood, as R prints it. It exists only if nothing is missing."""
        if self._estimates.overview.unlabelled_subjects or not hasattr(self, "llf"):
            raise _NoLikelihoodError(
                "The partial likelihood needs complete data, and a method that maximises it. "
                'Compare fits by llf, or use method="complete-case" for that of the complete ones.'
            )
        if self._fit_if_kept is None:
            raise _NoLikelihoodError("llf_partial needs the data, which remove_data() removed.")
        return partial_loglike(self._fit.state)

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
        >>> res.conf_int().loc["C(stage)[T.4]"].round(2).tolist()
        [0.97, 1.53]
        """
        return pd.DataFrame(self._wald.conf_int(alpha).reshape(-1, 2), self._names.params, [0, 1])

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
        >>> res.hazard_ratios().estimate.round(1).tolist()
        [2.1, 2.3, 3.5]
        """
        table = pd.concat([self.params, self.conf_int(alpha)], axis=1).iloc[: self._n_hazard]
        with np.errstate(over="ignore"):
            table = np.exp(table).set_axis(["estimate", "lower", "upper"], axis=1)
        table.attrs["alpha"] = alpha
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
        >>> res.profile_conf_int("C(stage)[T.4]").round(2).to_numpy()
        array([[0.96, 1.53]])
        """
        profiles = [self._profile(j) for j in self._names.positions(names)]
        limits = [[profile.limit(sign, alpha) for sign in (-1, 1)] for profile in profiles]
        return pd.DataFrame(limits, [profile.name for profile in profiles], [0, 1])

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
            The number of refits, up to 100,000.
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
        >>> res.bootstrap(5, seed=1, progress=False).params.shape
        (5, 8)
        """
        check_count("n_reps", n_reps, 2, MAX_REFITS)
        return bootstrap(self._fit, self._names, n_reps, seed, n_jobs, progress)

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
        >>> figure = res.plot_profile("C(stage)[T.4]")
        """
        return plots.profile_figure(self._profile(self._names.positions([name])[0]), alpha, ax)
