"""Baselines, what is expected of missing values, predictions and survival curves."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stratcoxmiss.arguments import check_choice
from stratcoxmiss.curves import plots, tables
from stratcoxmiss.curves.gaps import filled_in
from stratcoxmiss.curves.tables import CurveTables, RowCurves, read_start
from stratcoxmiss.data import Floats, Rows
from stratcoxmiss.design.filling import Filling
from stratcoxmiss.design.new_rows import entry_times
from stratcoxmiss.design.populations import Population
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.inference.descriptives import expected_values
from stratcoxmiss.results.base import FittedModel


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
            Terms that use the label take each stratum's own label.

        Returns
        -------
        DataFrame
            ``stratum, time, estimate, se, lower, upper, labelled_at_risk``, and ``known_stratum``
            if the model has both kinds of strata. With competing causes, a column ``cause`` comes
            first. NaN after the last follow-up time.

        Examples
        --------
        >>> res.baseline_cumulative_hazard([1826]).round(3)
           stratum    time  estimate     se  lower  upper  labelled_at_risk
        0        1  1826.0     0.064  0.006  0.052  0.078               347
        1        2  1826.0     0.294  0.040  0.224  0.384                29
        """
        return tables.baseline_table(
            self._fit, self._predictor, self._names, times, alpha, centered
        )

    def strata_probabilities(self, kind: str = "posterior") -> pd.DataFrame:
        """Give each subject's probability of each stratum.

        Parameters
        ----------
        kind : {"posterior", "prior"}
            Given all that was observed, label and outcome included; or given the covariates alone.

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
        design, estimator = self._specification.require_design(), self._fit.estimator
        values = self._fit.posterior()
        if kind == "prior":
            rows = self._filled(None, "strata", estimator.rows)
            index = design.index[estimator.rows]
            values = tables.prediction(self._predictor, self._names, rows, index, "strata").values
        first_rows, index = estimator.data.subjects()[0], design.subject_index(estimator.rows)
        return pd.DataFrame(values[first_rows], index, design.spec.levels)

    def expected_values(self) -> pd.DataFrame:
        """Give each subject's modelled variables, given all that is observed, outcome included.

        Fitting a model to these, as if they had been observed, gives biased estimates.

        Returns
        -------
        DataFrame
            A row for each subject. A number has its mean on its modelled scale, and a factor a
            column with the probability of each level. What was observed is as it was.

        Examples
        --------
        >>> formula = "Surv(time, status == 2) ~ np.log(bili) + np.log(copper) + hepato"
        >>> model = StratifiedCox.from_formula(formula, datasets.load_pbc(), missing="model")
        >>> model.fit().expected_values().iloc[[0, -1]].round(2)
             np.log(copper)  hepato[0]  hepato[1]
        0              5.05       0.00       1.00
        417            3.81       0.68       0.32
        """
        if not self._estimator.infers_gaps:
            raise ValueError(f'method="{self.method}" infers no gaps. Use method="em".')
        return expected_values(self._fit, self._specification.require_design())

    def predict(
        self,
        exog: Any = None,
        which: str = "linear",
        times: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        start: float | None = None,
        cause: str | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict, without intervals.

        A row with a gap in a modelled variable gets the mixture over its values, given the row's
        other covariates and not its outcome. A gap in any other needed variable gives NaN.

        Parameters
        ----------
        exog : table, optional
            New rows; by default the fitted ones. For a model built from arrays: the hazard
            covariates, or a dict with the keys "exog", "strata" and "exog_strata".
        which : {"linear", "hr", "cumhaz", "survival", "strata"}
            β'X plus the offset, uncentred; its exponential; −log of the survival probability;
            that probability; or the strata's probabilities given W alone. If hazard terms use the
            label or a gap, β'X is its mean over the mixture. Survival is free of every cause.
        times : array_like, optional
            By default every event time.
        offset : array_like, optional
            The new rows' offset, in place of their column for it.
        start : float, optional
            Condition on being alive at this time.
        cause : str, optional
            Whose hazard "linear" and "hr" are for; by default the event's.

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
        check_choice("which", which, tables.PREDICTIONS)
        if cause is not None and which not in ("linear", "hr"):
            raise ValueError(f'which="{which}" takes no cause. Use cumulative_incidence().')
        spec = self._names.spec
        position = spec.cause_number(cause or "event")
        rows, index = self._encode(exog, which, offset)
        if which in ("cumhaz", "survival"):
            since, entry = self._start(start), self._entry(exog)
            curves = RowCurves(self._predictor, spec, rows, index, since, entry)
            hazard = curves.cumulative_hazard(times)
            return hazard if which == "cumhaz" else np.exp(-hazard)
        if times is not None or start is not None:
            raise ValueError(
                f'which="{which}" does not depend on time. For times, pass which="survival".'
            )
        return tables.prediction(self._predictor, self._names, rows, index, which, position)

    def _filled(self, filling: Filling | None, which: str, chosen: Any = slice(None)) -> Rows:
        """The `chosen` new rows, or fitted ones, with copies for their gaps."""
        if filling is None:
            design = self._specification.require_design()
            filling = design.filling() or Filling(design.spec, design.data, None)
        if which == "strata":
            rows = replace(filling.rows, allowed=np.ones_like(filling.rows.allowed))
            filling = replace(filling, rows=rows)
        return filled_in(self._predictor, filling, chosen)

    def _encode(
        self, data: Any, which: str, offset: ArrayLike | None = None
    ) -> tuple[Rows, pd.Index]:
        if data is None:
            if offset is not None:
                raise ValueError("offset= is for new rows; the fitted rows have theirs.")
            # All rows, unless the method drops some: weights stand for the unlabelled too.
            design, chosen = self._specification.require_design(), self._fit.estimator.described
            return self._filled(None, which, chosen), design.index[chosen]
        spec, curve = self._names.spec, which in ("cumhaz", "survival")
        options = {"hazard": which != "strata", "known_stratum": curve, "offset": offset}
        encode = partial(Filling.of_new, spec, data, **options)
        # The linear predictor needs the label and W only if a term uses the label, or has a gap.
        filling = encode(strata=curve or which == "strata")
        if which in ("linear", "hr"):
            if filling.rows.loadings is None and not filling.in_hazard.any():
                return replace(filling.rows, chain=()), filling.columns.index
            filling = encode()
        return self._filled(filling, which), filling.columns.index

    def _start(self, start: Any) -> float:
        return read_start(start, self._names.spec, self._predictor)

    def _entry(self, data: Any) -> Floats | None:
        """When each row's subject entered, if that matters and is known."""
        if not self._predictor.late_entry:
            return None
        if data is not None:
            return entry_times(self._names.spec, data)
        fitted = self._specification.require_design().data.take(self._fit.estimator.described)
        first_rows, subject = fitted.subjects()
        return None if fitted.entry is None else fitted.entry[first_rows[subject]]

    def _curves(self, data: Any, alpha: float, start: Any, average: bool = False) -> CurveTables:
        spec, design, weights = self._names.spec, self._specification.require_design(), None
        if average:
            table = design.variables() if data is None else data
            subjects = Population.of_table(design, table)
            rows = self._filled(subjects.filling, "survival", subjects.positions)
            entry, weights = subjects.entry, subjects.weights
            index = subjects.table.index[subjects.positions]
        else:
            (rows, index), entry = self._encode(data, "survival"), self._entry(data)
        start = self._start(start)
        return CurveTables(
            self._predictor, spec, rows, index, start, entry, self._fit, alpha, weights
        )

    def survival_curves(
        self,
        data: Any,
        times: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        average: bool = False,
        start: float | None = None,
    ) -> pd.DataFrame:
        """Give survival curves, free of every cause, with intervals built on the log-log scale.

        Parameters
        ----------
        data : table
            New rows. One with a label gets that stratum's curve, and one without the mixture;
            so does one with a gap in a modelled variable.
            After a fit with late entry, the mixture needs the row's entry time.
        times : array_like, optional
            By default every event time.
        alpha : float
            0.05 for 95% intervals.
        average : bool
            Give the mean of the subjects' curves, taking them as fixed; NaN if any is. The
            fit's columns of weights and ids are used if `data` has them. Labels are used only if
            every subject has one, since those who do may not be typical.
        start : float, optional
            Condition on being alive at this time.

        Returns
        -------
        DataFrame
            ``row, time, estimate, se, lower, upper``.

        Examples
        --------
        >>> res.survival_curves(wilms, [1826], average=True).round(3)
               row    time  estimate     se  lower  upper
        0  average  1826.0     0.852  0.006  0.841  0.863
        """
        curves = self._curves(data, alpha, start, average)
        curves.warn_if_extrapolated(times)
        return curves.average(times) if average else curves.by_row(times)

    def cumulative_incidence(
        self,
        data: Any,
        times: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        average: bool = False,
        start: float | None = None,
    ) -> pd.DataFrame:
        """Give the risk of each cause by each time. The risks and survival add up to one.

        Parameters
        ----------
        data, times, alpha, average, start
            As for :meth:`survival_curves`.

        Returns
        -------
        DataFrame
            ``row, cause, time, estimate, se, lower, upper``; the cause of interest is "event".
            The intervals are built on the log-log scale of one less the risk.

        Examples
        --------
        >>> res.cumulative_incidence({"stage": [4], "histol": [2]}, [1826]).round(2)
           row  cause    time  estimate    se  lower  upper
        0    0  event  1826.0      0.64  0.05   0.54   0.74
        """
        return self._curves(data, alpha, start, average).incidence(times, average)

    def restricted_mean(
        self, data: Any, horizon: float, *, alpha: float = 0.05, start: float | None = None
    ) -> pd.DataFrame:
        """Give the expected time free of the event and any competing cause, up to a horizon.

        Parameters
        ----------
        data, alpha, start
            As for :meth:`survival_curves`. The time before `start` is included, as in R.
        horizon : float
            One beyond the last follow-up time gives NaN.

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
        return self._curves(data, alpha, start).restricted_mean(horizon)

    def survival_quantile(
        self, data: Any, q: float = 0.5, *, alpha: float = 0.05, start: float | None = None
    ) -> pd.DataFrame:
        """Give the time by which a share `q` have had the event or a competing cause.

        Parameters
        ----------
        data, alpha, start
            As for :meth:`survival_curves`.
        q : float
            0.5 for the median.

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
        return self._curves(data, alpha, start).quantile(q)

    def plot_baseline(
        self,
        times: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        centered: bool = False,
        names: Mapping[Any, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the baselines as steps with bands, dotted once no labelled subject is at risk.

        Parameters
        ----------
        times, alpha, centered
            As for :meth:`baseline_cumulative_hazard`.
        names : dict, optional
            As for :meth:`hazard_ratio_table`; the time may be named too.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = res.plot_baseline()
        """
        spec, wording = self._names.spec, plots.Wording(names)
        return plots.baseline_figure(self._fit, spec, wording, times, alpha, centered, ax)

    def plot_survival(
        self,
        data: Any,
        times: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        average: bool = False,
        start: float | None = None,
        names: Mapping[Any, str] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot survival curves as steps with bands.

        An index of text names the curves. Otherwise the variables in which the rows differ do.

        Parameters
        ----------
        data, times, alpha, average, start
            As for :meth:`survival_curves`.
        names, ax
            As for :meth:`plot_baseline`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = res.plot_survival(wilms.head(3))
        """
        curves = self._curves(data, alpha, start, average)
        if data is None:
            design, rows = self._specification.require_design(), self._fit.estimator.described
            data = design.variables().iloc[rows]
        table = self._names.spec.table(data)
        return plots.survival_figure(curves, table, plots.Wording(names), times, average, ax)
