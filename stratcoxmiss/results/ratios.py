"""Hazard ratios by variable, and the tables and forest plot of a paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.design.effects import Effects
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.inference.ratios import Ratios
from stratcoxmiss.reporting import forest, paper_tables
from stratcoxmiss.results.base import FittedModel

Readable = Mapping[Any, str] | None


class HazardRatios(FittedModel):
    def hazard_ratios_by(
        self, variable: str, by: str, *, at: Mapping[str, Any] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Give a variable's hazard ratios within each level of another, with which it interacts.

        Parameters
        ----------
        variable : str
            A column or a term. A number's ratio is per unit of the term, as the formula has it;
            a factor's levels are compared with its reference.
        by : str
            The label, a factor or a binary variable.
        at : dict, optional
            A value for each further variable with which `variable` interacts. It may also list
            values of `by`, as a continuous one needs; or of `variable`, as a spline needs, with
            the reference first.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            ``estimate, lower, upper, pvalue`` for each level of `by`, and within it for each
            comparison if there are several. ``columns.name`` says what is compared and held fixed.

        Examples
        --------
        >>> formula = "Surv(edrel, rel) ~ I(age / 12) * C(histol) | histol ~ C(instit) + age"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.hazard_ratios_by("age", "histol").estimate.round(2).to_dict()
        {1: 1.18, 2: 0.86}
        """
        return self._ratios(alpha).by(variable, by, at or {})

    def hazard_ratio_table(self, *, names: Readable = None, alpha: float = 0.05) -> pd.DataFrame:
        """Give a paper's table of hazard ratios, with a row for each level, reference included.

        A variable that interacts is shown within each level of its partners, or at their medians,
        and each interaction has a Wald test. A spline or polynomial is shown at percentiles.

        Parameters
        ----------
        names : dict, optional
            Readable names, for variables or coefficients, and for levels by the key
            ``(variable, level)``. A name for ``x`` is not applied to ``np.log(x)``.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            Subjects, events, the ratio with its interval, and p, as text. Its ``to_html``,
            ``to_latex`` and ``to_excel`` add the notes, and they and ``to_csv`` keep text as text.

        Examples
        --------
        >>> table = res.hazard_ratio_table(names={"stage": "Stage", ("stage", 4): "IV"})
        >>> table.loc[("Stage", "IV")].tolist()
        [460, 113, '3.49 (2.63 to 4.63)', '<0.001']
        """
        self._require_hazard_terms()
        design, overview = self._specification.require_design(), self._estimates.overview
        used = design.data.complete | (not self._estimator.drops_gaps)
        note = (
            f"{self._names.title}, by {self._estimator.title}: {overview.subjects} subjects "
            f"and {overview.events} events. Wald intervals and p-values"
            f"{', from robust errors' if self.cov_type == 'robust' else ''}."
        )
        notes = [note] if self.converged else [note, "The fit did not converge."]
        if (tilt := self._estimates.tilt) is not None:
            odds = zip(self._names.strata, np.exp(tilt), strict=True)
            listed = ", ".join(f"{ratio:.3g} for {stratum}" for stratum, ratio in odds)
            notes.append(f"The odds of lacking a label are assumed to be as {listed}.")
        return paper_tables.hazard_ratio_table(self._ratios(alpha, names), design, used, notes)

    def labelling_table(self, *, names: Readable = None) -> pd.DataFrame:
        """Set the labelled subjects beside the unlabelled, in outcome and in each variable.

        Parameters
        ----------
        names : dict, optional
            As for :meth:`hazard_ratio_table`.

        Returns
        -------
        DataFrame
            Counts or means in the two groups and their standardised difference, as text. It is
            written out as :meth:`hazard_ratio_table` is.

        Examples
        --------
        >>> res.labelling_table().loc["Events"].to_numpy().tolist()
        [['85 (12.7%)', '486 (14.5%)', '-0.05']]
        """
        return paper_tables.labelling_table(self._specification.require_design(), _read(names))

    def plot_hazard_ratios(
        self,
        table: pd.DataFrame | None = None,
        *,
        names: Readable = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw hazard ratios as a forest plot.

        Parameters
        ----------
        table : DataFrame, optional
            From :meth:`hazard_ratios_by`, :meth:`compare_methods` (less its baselines) or
            :meth:`hazard_ratios`. By default the rows of :meth:`hazard_ratio_table`.
        names : dict, optional
            As for :meth:`hazard_ratio_table`.
        alpha : float
            0.05 for 95% intervals. A `table` keeps the level that it was made with.
        ax : matplotlib.axes.Axes, optional
            Where to draw, beneath any earlier forest plot; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = res.plot_hazard_ratios(names={"stage": "Stage"})
        >>> figure = res.plot_hazard_ratios(res.compare_methods())
        """
        self._require_hazard_terms()
        if table is None:
            return forest.plot_forest(self._ratios(alpha, names).lines(), alpha, ax)
        lines = forest.lines_of(table, self._ratios(alpha, names))
        return forest.plot_forest(lines, table.attrs.get("alpha", alpha), ax)

    def _ratios(self, alpha: float, names: Readable = None) -> Ratios:
        normal_quantile(alpha)  # refuses a bad alpha
        effects = Effects(self._names.spec, self._specification.design)
        return Ratios(effects, self._names, self._wald, alpha, _read(names))


def _read(names: Readable) -> Mapping[Any, str]:
    names = {} if names is None else names
    if not (isinstance(names, Mapping) and all(isinstance(text, str) for text in names.values())):
        raise TypeError(
            'names must be a dict of text, as in {"trt": "Arm", ("trt", 0): "Placebo"}.'
        )
    return names
