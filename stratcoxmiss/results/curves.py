"""Baselines, probabilities of the strata, predictions and survival curves."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from stratcoxmiss.arguments import check_choice
from stratcoxmiss.data import Rows
from stratcoxmiss.report import frames
from stratcoxmiss.report.plots import contents
from stratcoxmiss.results.base import FittedModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Curves(FittedModel):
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
        >>> res.strata_probabilities().mean().round(2).to_dict()
        {1: 0.88, 2: 0.12}
        """
        check_choice("kind", kind, ("posterior", "prior"))
        return frames.strata_table(
            self._fit, self._predictor, self._specification.require_design(), kind
        )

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
            that probability; or the strata's probabilities given W alone. If hazard terms use the
            label, β'X of a row without one is its mean over those probabilities.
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
            return self._fit.problem.data, self._specification.require_design().index[
                self._fit.problem.rows
            ]
        curve = which in ("cumhaz", "survival")
        encode = partial(
            self._names.coding.encode, data, hazard=which != "strata", centre=curve, offset=offset
        )
        if curve or which == "strata":
            return encode()
        # The linear predictor needs the label, and W without it, only if a term uses the label.
        rows, index = encode(strata=False)
        return (rows, index) if rows.loadings is None else encode()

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
        >>> res.survival_quantile({"stage": [4], "histol": [2]}, 0.25)
           estimate  lower  upper
        0     145.0  108.0  181.0
        """
        return self._curves(data, alpha).quantile(q)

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
        >>> figure = res.plot_baseline()
        """
        return contents.baseline_figure(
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
        >>> figure = res.plot_survival(wilms.head(3))
        """
        return contents.survival_figure(self._curves(data, alpha), self._names, times, average, ax)
