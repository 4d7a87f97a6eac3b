"""Survival standardised over a cohort: its curves, restricted means, contrasts and plot."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from stratcoxmiss.adjusted.adjustment import Adjustment
from stratcoxmiss.adjusted.plot import AtRisk, plot_adjusted
from stratcoxmiss.arguments import check_choice
from stratcoxmiss.curves import plots, tables
from stratcoxmiss.curves.averages import Average, Risk
from stratcoxmiss.curves.contrasts import Contrasts
from stratcoxmiss.curves.tables import read_times
from stratcoxmiss.data import Floats
from stratcoxmiss.design.wording import count, listing
from stratcoxmiss.display import drawing, render
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.display.printing import as_table
from stratcoxmiss.estimators.two_phase import Weighted

# For the averages of one group: each value's position, and its columns.
_Columns = Callable[[list[Average]], Iterator[tuple[int, dict[str, Floats]]]]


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
        """Give the adjusted curves, with intervals built on the log-log scale.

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
        return self._levels(self._times(times), alpha, area=False)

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
        compare = contrasts.difference if kind == "difference" else contrasts.ratio

        def columns(averages: list[Average]) -> Iterator[tuple[int, dict[str, Floats]]]:
            other = Risk(averages[base], at, area=area)
            for value, average in enumerate(averages):
                if value != base:
                    band, z = compare(Risk(average, at, area=area), other)
                    yield value, {**vars(band), "pvalue": 2 * special.ndtr(-np.abs(z))}

        return self._table(columns, None if area else at)

    def plot(
        self,
        times: ArrayLike | None = None,
        *,
        at_risk: bool = True,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the curves with their bands, and the numbers at risk beneath.

        Parameters
        ----------
        times : array_like, optional
            The curves end at the last of these, and by default when the labelled subjects run
            out. Up to 12 times also mark the axis, and are where the numbers are counted.
        at_risk : bool
            Show how many of the fit's subjects who had each value were at risk. For a partly
            known label these are expected numbers, and are marked as such.
        alpha : float
            0.05 for 95% bands.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = res.adjusted("histol").plot(range(0, 3001, 500))
        """
        of = self._of
        cells = [(g, v) for g in range(len(of.groups)) for v in range(len(self.values))]
        plots.check_count(len(cells), "Choose fewer values or groups.")
        marks = None if times is None else np.unique(read_times(times, of.spec))
        supported = np.array([self._ended(of.averages[g][v], True).min() for g, v in cells])
        ends = supported if marks is None else marks
        grid = plots.steps_in_print(of.predictor, supported, of.start, ends)
        table = self._levels(grid, alpha, area=False)
        lines = [
            drawing.Curve(self._name(*cell), table.iloc[i * len(grid) :][: len(grid)], supported[i])
            for i, cell in enumerate(cells)
        ]

        def numbers(ticks: Floats) -> list[AtRisk]:
            rows = {self._name(g, v): of.at_risk(g, v, ticks) for g, v in cells}
            if None in rows.values():
                rows = {self._name(g, None): of.at_risk(g, None, ticks) for g, _ in cells}
            return [AtRisk(name, *found) for name, found in rows.items() if found]

        return plot_adjusted(
            lines, of.spec.time_name, of.start, marks, numbers if at_risk else None, alpha, ax
        )

    def _name(self, group: int, value: int | None) -> str:
        parts = [] if self.by is None else [f"{self.by} = {self._of.groups[group]}"]
        if self.variable is not None and value is not None:
            parts.append(f"{self.variable} = {self.values[value]}")
        return ", ".join(parts) or "all subjects"

    def _ended(self, average: Average, labelled: bool) -> Floats:
        """For each of its strata, when a stratum that the average needs runs out of subjects."""
        needed = average.spread.any(axis=2)
        return tables.supported_until(self._of.fit, average.known_strata, needed, labelled=labelled)

    def _event_times(self) -> Floats:
        of = self._of
        strata = np.concatenate([each.known_strata for group in of.averages for each in group])
        return tables.event_times(of.predictor, strata, of.start)

    def _times(self, times: Any) -> Floats:
        if times is None:
            return self._event_times()
        return self._checked(np.sort(read_times(times, self._of.spec)))

    def _horizon(self, horizon: Any) -> Floats:
        return self._checked(tables.read_horizon(horizon, self._of.start, self._of.spec))

    def _checked(self, times: Floats) -> Floats:
        for group, averages in enumerate(self._of.averages):
            for value, average in enumerate(averages):
                ended = self._ended(average, False)
                at = tables.first_extrapolated(
                    self._of.predictor, average.known_strata, ended, times
                )
                if at is not None:
                    whose = f"the curve for {self._name(group, value)}"
                    tables.warn_of_extrapolation(whose, ended[at])
                    return times
        return times

    def _levels(self, times: Floats, alpha: float, *, area: bool) -> pd.DataFrame:
        contrasts = Contrasts(self._of.fit, alpha)

        def columns(averages: list[Average]) -> Iterator[tuple[int, dict[str, Floats]]]:
            for value, average in enumerate(averages):
                yield value, vars(contrasts.level(Risk(average, times, area=area)))

        return self._table(columns, None if area else times)

    def _table(self, columns: _Columns, times: Floats | None) -> pd.DataFrame:
        frames = [
            pd.DataFrame({"by": group, "value": self.values[value], "time": times, **found})
            for group, averages in zip(self._of.groups, self._of.averages, strict=True)
            for value, found in columns(averages)
        ]
        unused = ["by"] * (self.by is None) + ["time"] * (times is None)
        return pd.concat(frames, ignore_index=True).drop(columns=unused)

    def _document(self) -> render.Document:
        of, events = self._of, self._event_times()
        subjects = count(len(np.unique(of.population.positions)), "subject")
        whose = f"the fit's {subjects}" if of.of_cohort else f"{subjects} of a given table"
        what = f"Averaged over {whose}"
        if of.of_cohort and isinstance(of.fit.estimator, Weighted):
            what += " with a label, weighted to stand for all"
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
        notes.append("See survival(), restricted_mean(), contrast() and plot().")
        quartiles = np.unique(np.quantile(events, [0.25, 0.5, 0.75], method="lower"))
        table = self._levels(quartiles, 0.05, area=False)
        table["time"] = table["time"].map("{:.4g}".format)
        table.attrs["index"] = False
        return render.Document("Adjusted survival", what + ".", [as_table(table)], notes)

    def __repr__(self) -> str:
        return render.as_text(self._document())

    def _repr_html_(self) -> str:
        return render.as_html(self._document())
