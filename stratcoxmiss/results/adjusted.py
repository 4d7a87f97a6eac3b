"""Curves standardised over the cohort."""

from typing import Any

from stratcoxmiss.adjusted.adjustment import Adjustment
from stratcoxmiss.adjusted.survival import AdjustedSurvival
from stratcoxmiss.results.curves import Curves


class Adjusted(Curves):
    def adjusted(
        self,
        variable: str | None = None,
        values: Any = None,
        *,
        by: str | None = None,
        data: Any = None,
        start: float | None = None,
    ) -> AdjustedSurvival:
        """Standardise survival over the cohort, with a variable set to each of some values.

        Every subject's curve is found with the variable changed in the hazard alone: the stratum
        model keeps what was observed, since a treatment changes nobody's label. Unless all have a
        label, all are spread over the labels by the stratum model. A weighted or raked fit
        averages its labelled subjects with their weights, and a complete-case fit without.

        A subject's other modelled gaps are averaged over, given all that is observed of it. Rows
        of `data` have no outcome, so prefer the cohort if the gaps may depend on that.

        Parameters
        ----------
        variable : str, optional
            A variable of the hazard terms, a known stratum, or the label.
        values : sequence, optional
            By default the levels of a factor, a binary variable or the label. At most 1,000.
        by : str, optional
            Average within each level of this column, or of the label. Groups by a column that the
            model does not use differ only through the variables that it does.
        data : table, optional
            Average over these rows, and take them as fixed. For the cohort, the errors include
            its own sampling. In both, weights count, and a subject's earliest row stands for it.
        start : float, optional
            Follow these subjects, with the covariates and labels that they have, from this time
            on. With late entry, choose one by which enough were at risk.

        Returns
        -------
        AdjustedSurvival
            With ``survival``, ``incidence``, ``restricted_mean``, ``contrast`` and ``plot``.

        Examples
        --------
        >>> res.adjusted("stage").contrast([1826]).round(3)
           value    time  estimate     se  lower  upper  pvalue
        0      2  1826.0    -0.079  0.014 -0.107 -0.050     0.0
        1      3  1826.0    -0.092  0.015 -0.121 -0.062     0.0
        2      4  1826.0    -0.166  0.023 -0.210 -0.122     0.0
        """
        design, since = self._specification.require_design(), self._start(start)
        averages = Adjustment(self._fit, self._predictor, design, variable, values, by, data, since)
        return AdjustedSurvival(averages)
