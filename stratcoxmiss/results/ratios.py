"""Hazard ratios by variable, and the tables and forest plot of a paper."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.curves.plots import read_names
from stratcoxmiss.design.effects import Effects
from stratcoxmiss.design.wording import count
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.inference.ratios import Ratios
from stratcoxmiss.reporting import forest, paper_tables
from stratcoxmiss.results.base import FittedModel

Readable = Mapping[Any, str] | None


class _Unstated(float):
    """A default that can be told from the same number given by the user."""


_ALPHA = _Unstated(0.05)


class HazardRatios(FittedModel):
    def hazard_ratios_by(
        self,
        variable: str,
        by: str,
        *,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        cause: str = "event",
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
        cause : str
            "event", or the name of a competing cause.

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
        position = self._names.spec.cause_number(cause)
        return self._ratios(alpha)[position].by(variable, by, at or {})

    def hazard_ratio_table(self, *, names: Readable = None, alpha: float = 0.05) -> pd.DataFrame:
        """Give a paper's table of hazard ratios, with a row for each level, reference included.

        A variable that interacts is shown within each level of its partners, or at their medians,
        and each interaction has a Wald test. A spline or polynomial is shown at percentiles.
        Competing causes each get a block.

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
            ``pd.concat`` sets several side by side or stacks them, with the notes of each.

        Examples
        --------
        >>> table = res.hazard_ratio_table(names={"stage": "Stage", ("stage", 4): "IV"})
        >>> table.loc[("Stage", "IV")].tolist()
        [460, 113, '3.49 (2.63 to 4.63)', '<0.001']
        """
        self._require_hazard_terms()
        design, clusters = self._specification.require_design(), self._estimates.overview.clusters
        used = design.data.complete | (not self._estimator.drops_gaps)
        within = "" if clusters is None else f", in {clusters} clusters"
        notes = [
            f"{self._names.title}, by {self._estimator.title}: {self.nobs} {self._unit} "
            f"and {self.n_events} events{within}. Wald intervals and p-values"
            f"{', from robust errors' if self.cov_type == 'robust' else ''}"
            f"{f', by t on {self._wald.df_resid} df' if self.use_t else ''}.",
            *self._counting_notes(),
        ]
        spec, readable = design.spec, read_names(names)
        if spec.causes:
            each = zip(spec.cause_names[1:], self._estimates.overview.competing_events, strict=True)
            ends = ", ".join(f"{readable.get(name, name)} ({n})" for name, n in each)
            notes.append(f"Hazard ratios are cause-specific. Competing events: {ends}.")
        if spec.chain and used.all():
            unlabelled = int((~design.data.labelled[design.data.subjects()[0]]).sum())
            gaps = [(spec.label_name or "", unlabelled)]
            gaps += [(each.variable, each.n_gaps) for each in spec.chain]
            listed = ", ".join(f"{readable.get(name, name)} ({n})" for name, n in gaps if n)
            how = "modelled as missing at random" if self._estimator.infers_gaps else "weighted for"
            notes += [f"Gaps {how}: {listed}."] if listed else []
        if not used.all():
            notes.append(f"Left out for a gap: {count(int((~used).sum()), 'row')}.")
        if not self.converged:
            notes.append("The fit did not converge.")
        notes += filter(None, [self._estimates.disagreement])
        if (tilt := self._estimates.tilt) is not None:
            odds = zip(self._names.strata, np.exp(tilt), strict=True)
            listed = ", ".join(f"{ratio:.3g} for {stratum}" for stratum, ratio in odds)
            notes.append(f"The odds of lacking a label are assumed to be as {listed}.")
        ratios = self._ratios(alpha, names)
        return paper_tables.hazard_ratio_table(ratios, design, used, self._unit, notes)

    def labelling_table(self, *, names: Readable = None) -> pd.DataFrame:
        """Set the subjects with no gap beside those with one, in outcome and in each variable.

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
        design, notes = self._specification.require_design(), self._counting_notes()
        return paper_tables.labelling_table(design, read_names(names), self._unit, notes)

    def _counting_notes(self) -> list[str]:
        notes = []
        if self._groups_rows:
            notes.append("Each row of the data is counted, though a cluster may be one person.")
        if self.n_dropped:
            rows = count(self.n_dropped, "row")
            notes.append(f"Left out as incomplete or never at risk: {rows} of the data.")
        return notes

    def plot_hazard_ratios(
        self,
        table: pd.DataFrame | None = None,
        *,
        names: Readable = None,
        alpha: float = _ALPHA,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw hazard ratios as a forest plot.

        Parameters
        ----------
        table : DataFrame, optional
            From :meth:`hazard_ratios_by`, :meth:`compare_methods` (less its baselines) or
            :meth:`hazard_ratios`; or the last for several subgroups, stacked by ``pd.concat`` with
            keys. By default the rows of :meth:`hazard_ratio_table`.
        names : dict, optional
            As for :meth:`hazard_ratio_table`.
        alpha : float
            0.05 for 95% intervals. A `table` keeps the level that it was made with. If it
            has lost that, as by ``join``, the axis states a level only if you give one.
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
            causes = self._ratios(alpha, names)
            lines = [replace(x, variable=r.heading + x.variable) for r in causes for x in r.lines()]
            return forest.plot_forest(lines, alpha, ax)
        lines = forest.lines_of(table, self._ratios(alpha, names))
        stated = None if alpha is _ALPHA else alpha
        return forest.plot_forest(lines, table.attrs.get("alpha", stated), ax)

    def _ratios(self, alpha: float, names: Readable = None) -> list[Ratios]:
        normal_quantile(alpha)  # refuses a bad alpha
        spec, design = self._names.spec, self._specification.design
        each = (Effects(spec, design, cause) for cause in range(len(spec.hazards)))
        return [Ratios(own, self._names, self._wald, alpha, read_names(names)) for own in each]
