"""Survival standardised over a cohort: its curves, restricted means, contrasts and plot."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from stratcoxmiss.adjusted.adjustment import Adjustment
from stratcoxmiss.adjusted.plot import AtRisk, plot_adjusted
from stratcoxmiss.arguments import check_choice
from stratcoxmiss.curves import plots, tables
from stratcoxmiss.curves.contrasts import Contrasts
from stratcoxmiss.curves.delta import Band
from stratcoxmiss.curves.incidence import Incidence
from stratcoxmiss.curves.tables import read_times
from stratcoxmiss.data import Floats
from stratcoxmiss.design.wording import count, listing
from stratcoxmiss.display import render
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.display.printing import as_table
from stratcoxmiss.estimators.two_phase import Weighted


class AdjustedSurvival:
    """Standardised survival, as :meth:`StratifiedCoxResults.adjusted` returns it.

    The rows of each table are in order of group, value and time. A column ``by`` comes first if
    groups were asked for, and ``value`` is "all" if no variable was set.

    Attributes
    ----------
    variable, by : str or None
        What was set, and what forms the groups.
    values : list
        What it was set to.

    Examples
    --------
    >>> res.adjusted("stage").values
    [1, 2, 3, 4]
    """

    def __init__(self, adjustment: Adjustment) -> None:
        self._of = adjustment
        self.variable, self.by = adjustment.variable, adjustment.by
        self.values = list(adjustment.values)

    def survival(self, times: ArrayLike | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Give the adjusted curves, free of every cause, with intervals on the log-log scale.

        Parameters
        ----------
        times : array_like, optional
            By default every event time.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            ``value, time, estimate, se, lower, upper``. NaN after the last follow-up time.

        Examples
        --------
        >>> res.adjusted("histol").survival([1826]).round(3)
           value    time  estimate     se  lower  upper
        0      1  1826.0     0.889  0.006  0.877  0.901
        1      2  1826.0     0.594  0.030  0.533  0.649
        """
        return self._levels(self._times(times), alpha)

    def incidence(self, times: ArrayLike | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Give the adjusted risk of each cause by each time. With survival they add up to one.

        Parameters
        ----------
        times, alpha
            As for :meth:`survival`.

        Returns
        -------
        DataFrame
            ``value, cause, time, estimate, se, lower, upper``; the cause of interest is "event".

        Examples
        --------
        >>> res.adjusted("histol", [2]).incidence([1826]).round(3)
           value  cause    time  estimate    se  lower  upper
        0      2  event  1826.0     0.406  0.03  0.351  0.467
        """
        return self._levels(self._times(times), alpha, range(len(self._of.spec.hazards)))

    def restricted_mean(self, horizon: float, *, alpha: float = 0.05) -> pd.DataFrame:
        """Give the area under each adjusted curve, which is 1 until any `start`.

        Parameters
        ----------
        horizon : float
            One beyond the last follow-up time gives NaN.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            ``value, estimate, se, lower, upper``.

        Examples
        --------
        >>> res.adjusted("histol").restricted_mean(1826).round()
           value  estimate    se   lower   upper
        0      1    1671.0   9.0  1652.0  1687.0
        1      2    1216.0  45.0  1125.0  1301.0
        """
        return self._levels(self._horizon(horizon), alpha, area=True)

    def contrast(
        self,
        times: ArrayLike | None = None,
        *,
        horizon: float | None = None,
        kind: str = "difference",
        reference: Any = None,
        cause: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Compare each other value with the reference.

        Parameters
        ----------
        times : array_like, optional
            When to compare survival; by default at every event time.
        horizon : float, optional
            Compare the restricted means up to this time instead.
        kind : {"difference", "risk-ratio"}
            The value's survival less the reference's; or its risk, 1 − survival, over the
            reference's. With `horizon`, the ratio is that of the mean times lost.
        reference : optional
            One of `values`; by default the first.
        cause : str, optional
            Compare the incidence of this cause, or of "any", in place of survival; with `horizon`,
            the mean time lost to it. With competing causes and no `horizon`, "event" by default.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        DataFrame
            ``value, time, estimate, se, lower, upper, pvalue``; no ``time`` with `horizon`. A
            ratio's interval and test are built on the log scale.

        Examples
        --------
        >>> res.adjusted("stage", [1, 4]).contrast([1826], kind="risk-ratio").round(2)
           value    time  estimate    se  lower  upper  pvalue
        0      4  1826.0      2.98  0.37   2.33   3.81     0.0
        """
        check_choice("kind", kind, ("difference", "risk-ratio"))
        if len(self.values) < 2:
            raise ValueError('A contrast needs two values of a variable, as adjusted("trt") has.')
        if times is not None and horizon is not None:
            raise ValueError("Give times= for survival or horizon= for restricted means, not both.")
        base = 0
        if reference is not None:
            (base,) = self._of.position_of([reference], self.values, "reference")
        area, contrasts = horizon is not None, Contrasts(self._of.fit, alpha)
        at = self._horizon(horizon) if area else self._times(times)
        cause = "event" if cause is None and self._of.spec.causes and not area else cause
        position = None if cause is None else tables.read_cause(cause, self._of.spec)
        risk = partial(self._of.risk, times=at, area=area, cause=position)
        compare = contrasts.difference if kind == "difference" else contrasts.ratio
        # A difference of risks is that of survival the other way round.
        order = -1 if kind == "difference" and cause is not None else 1
        tables.check_size(len(self._of.reach), len(at))
        curves = []
        for group in range(len(self._of.groups)):
            other = risk(group, base)
            for value in range(len(self.values)):
                if value != base:
                    band, z = compare(*[risk(group, value), other][::order])
                    pvalue = 2 * special.ndtr(-np.abs(z))
                    curves.append(self._curve(group, value, at, band).assign(pvalue=pvalue))
        return self._joined(curves, area)

    def plot(
        self,
        times: ArrayLike | None = None,
        *,
        cause: str | None = None,
        at_risk: bool = True,
        names: Mapping[Any, str] | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the curves with their bands, and the numbers at risk beneath.

        Parameters
        ----------
        times : array_like, optional
            The curves end at the last of these, and by default when the labelled subjects run
            out. Up to 12 times also mark the axis, and are where the numbers are counted.
        cause : str, optional
            Plot the incidence of this cause, or of "any", in place of survival. With competing
            causes, "event" by default.
        at_risk : bool
            Show how many of the fit's subjects who had each value were at risk. For a partly
            known variable these are expected numbers, and with weights their sums; both are marked.
        names, alpha, ax
            As for :meth:`StratifiedCoxResults.plot_baseline`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = res.adjusted("histol").plot(range(0, 3001, 500))
        """
        of, cells, wording = self._of, list(self._of.reach), plots.Wording(names)
        plots.check_count(len(cells), "Choose fewer values or groups.")
        marks = None if times is None else np.unique(read_times(times, of.spec))
        supported = np.array([ended.min() for ended in of.ended(labelled=True)])
        ends = supported if marks is None else marks
        grid = plots.steps_in_print(of.predictor, supported, of.start, ends)
        cause, title = "event" if cause is None and of.spec.causes else cause, of.title
        if cause is None:
            table = self._levels(grid, alpha)
        else:
            position = tables.read_cause(cause, of.spec)
            table = self._levels(grid, alpha, [position])
            name = "any cause" if position is None else wording.name(cause)
            title = title.replace("survival", f"cumulative incidence of {name}")
        lines = plots.split(table, [self._name(*cell, wording) for cell in cells], supported)

        def numbers(ticks: Floats) -> list[AtRisk]:
            rows: dict[tuple[int, int | None], tuple[Floats, bool] | None] = {
                (g, v): of.at_risk(g, v, ticks) for g, v in cells
            }
            if None in rows.values():
                rows = {(g, None): of.at_risk(g, None, ticks) for g in range(len(of.groups))}
            weighted = bool((of.design.data.case_weights != 1).any())
            return [
                AtRisk(self._name(*cell, wording), *found, weighted)
                for cell, found in rows.items()
                if found
            ]

        xlabel, counts = wording.name(of.spec.time_name), numbers if at_risk else None
        return plot_adjusted(lines, xlabel, title, of.start, marks, counts, alpha, ax)

    def _name(self, group: int, value: int | None, wording: plots.Wording) -> str:
        pairs = [] if self.by is None else [(self.by, self._of.groups[group])]
        if self.variable is not None and value is not None:
            pairs.append((self.variable, self.values[value]))
        return wording.describe(pairs)

    def _event_times(self) -> Floats:
        of = self._of
        strata = np.concatenate([each.known_strata for each in of.reach.values()])
        return tables.event_times(of.predictor, strata, of.start)

    def _times(self, times: Any) -> Floats:
        if times is None:
            return self._event_times()
        return self._checked(np.sort(read_times(times, self._of.spec)))

    def _horizon(self, horizon: Any) -> Floats:
        return self._checked(tables.read_horizon(horizon, self._of.start, self._of.spec))

    def _checked(self, times: Floats) -> Floats:
        of = self._of
        for (cell, reach), ended in zip(of.reach.items(), of.ended(labelled=False), strict=True):
            at = tables.first_extrapolated(of.predictor, reach.known_strata, ended, times)
            if at is not None:
                whose = f"the curve for {self._name(*cell, plots.Wording())}"
                tables.warn_of_extrapolation(whose, ended[at])
                break
        return times

    def _levels(
        self, times: Floats, alpha: float, causes: Sequence[int | None] = (), *, area: bool = False
    ) -> pd.DataFrame:
        """Survival, or the incidence of each of some `causes`, where None stands for any."""
        of, names = self._of, self._of.spec.cause_names
        contrasts = Contrasts(of.fit, alpha, len(of.reach) * max(len(causes), 1))
        tables.check_size(len(of.reach), len(times))
        curves = []
        for cell in of.reach:
            risk = of.risk(*cell, times=times, area=area)
            for cause in causes or [None]:
                if isinstance(risk, Incidence):
                    risk.choose(cause)
                band = contrasts.level(risk)
                curves.append(self._curve(*cell, times, band.complement if causes else band))
                if causes:
                    curves[-1].insert(2, "cause", "any" if cause is None else names[cause])
        return self._joined(curves, area)

    def _curve(self, group: int, value: int, times: Floats, band: Band) -> pd.DataFrame:
        keys = {"by": self._of.groups[group], "value": self.values[value], "time": times}
        return pd.DataFrame(keys | vars(band))

    def _joined(self, curves: list[pd.DataFrame], area: bool) -> pd.DataFrame:
        needless = ["by"] * (self.by is None) + ["time"] * area
        return pd.concat(curves, ignore_index=True).drop(columns=needless)

    def _document(self) -> render.Document:
        of, events = self._of, self._event_times()
        subjects = count(len(np.unique(of.population.positions)), "subject")
        whose = f"the fit's {subjects}" if of.of_cohort else f"{subjects} of a given table"
        what = f"Averaged over {whose}"
        if of.of_cohort and isinstance(of.fit.estimator, Weighted):
            what += f" with {'no gap' if of.spec.chain else 'a label'}, weighted to stand for all"
        if self.variable is not None:
            what += f", with {self.variable} set to {listing(self.values, str)}"
        if self.by is not None:
            what += f", within each level of {self.by}"
        if of.start >= 0:
            what += f", given survival to {of.start:g}"
        notes = ["Estimates at the quartiles of the event times, with 95% intervals."]
        if of.design.data.subject is not None:
            notes.append("A subject's earliest row stands for it, at all times.")
        if of.predictor.late_entry:
            notes.append("The mix of covariates and labels is that of the subjects who entered.")
        causes = range(len(of.spec.hazards) if of.spec.causes else 0)
        notes.append("See survival(), incidence(), restricted_mean(), contrast() and plot().")
        quartiles = np.unique(np.quantile(events, [0.25, 0.5, 0.75], method="lower"))
        table = self._levels(quartiles, 0.05, causes)
        table["time"] = table["time"].map("{:.4g}".format)
        table.attrs["index"] = False
        title = of.title.replace("survival", "cumulative incidence") if causes else of.title
        return render.Document(title, what + ".", [as_table(table)], notes)

    def __repr__(self) -> str:
        return render.as_text(self._document())

    def _repr_html_(self) -> str:
        return render.as_html(self._document())
