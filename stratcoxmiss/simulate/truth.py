"""A simulated cohort, and the true values of what a fit estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stratcoxmiss.arguments import check_choice
from stratcoxmiss.data import Floats
from stratcoxmiss.simulate.population import Population

# A mean of this many probabilities has a standard error below 0.001.
_POPULATION_SIZE = 2**18


@dataclass(frozen=True, eq=False)
class Cohort:
    """A simulated data set and the truth behind it, as :func:`cohort` returns them.

    Attributes
    ----------
    data : DataFrame
        ``time``, ``event``, the hazard covariates ``x1, x2, …`` and any ``trt``, the surrogates
        ``w1, …``, the label ``S`` (from 1, NaN where unknown) and the complete label ``S_true``.
        Markers ``z1, …`` and factors ``f1, …`` have such a pair of columns too. A competing cause
        adds ``status``: 0 censored, 1 the event, 2 the other cause. A sample adds each subject's
        ``probability`` of being measured, and any matching ``group``.
    formula : str
        A correct model for `data`.
    params : Series
        The true coefficients of its hazards and of the label's model, named as a fit names them.
    options : dict
        The model's ``link``, ``competing`` and ``sampling``, where they are not the defaults.

    Examples
    --------
    >>> from stratcoxmiss import simulate
    >>> simulate.cohort(100, seed=1).formula
    'Surv(time, event) ~ x1 + x2 | strata(S) ~ w1 + x1'
    """

    data: pd.DataFrame = field(repr=False)
    formula: str
    params: pd.Series = field(repr=False)
    options: dict[str, Any] = field(repr=False)
    _population: Population = field(repr=False)

    def cumulative_hazard(self, times: ArrayLike) -> pd.DataFrame:
        """Give the true baselines.

        Parameters
        ----------
        times : array_like
            When.

        Returns
        -------
        DataFrame
            A row for each time and a column for each stratum, or one column ``"all"``.

        Examples
        --------
        >>> from stratcoxmiss import simulate
        >>> simulate.cohort(100, seed=1).cumulative_hazard([0.25]).round(3).to_numpy()
        array([[0.233, 0.062]])
        """
        time = np.array(times, dtype=float, ndmin=1)
        shapes, scales = self._population.shapes, self._population.scales
        values = (time[:, None] / scales) ** shapes
        strata = range(1, len(shapes) + 1) if len(shapes) > 1 else ["all"]
        return pd.DataFrame(values, pd.Index(time, name="time"), strata)

    def adjusted(self, variable: str, values: Sequence[float], times: ArrayLike) -> pd.DataFrame:
        """Give the population's true survival and incidences, with a variable set to each value.

        As in a fit's ``adjusted``, all other variables stay as they were. The population is a fixed
        draw, whatever the cohort's seed, whose means have a standard error below 0.001.

        Parameters
        ----------
        variable : str
            Such as ``"trt"``, ``"z1"`` or ``"S"``.
        values : sequence of float
            What it is set to.
        times : array_like
            When.

        Returns
        -------
        DataFrame
            By ``value`` and ``time``: ``survival`` free of every cause, and the cumulative
            incidences ``event`` and ``competing``.

        Examples
        --------
        >>> from stratcoxmiss import simulate
        >>> truth = simulate.cohort(100, treatment=-0.5, competing={"trt": 0.3})
        >>> truth.adjusted("trt", [0, 1], [1]).round(2)
                    survival  event  competing
        value time
        0     1.0       0.33   0.49       0.18
        1     1.0       0.39   0.35       0.27
        """
        population = self._population.draw(_POPULATION_SIZE, np.random.default_rng(0))
        check_choice("variable", variable, population)
        levels = self._population.levels().get(variable)
        if levels and not all(value in levels for value in values):
            raise ValueError(f"values must be among the levels of {variable}, {list(levels)}.")
        time = np.array(times, dtype=float, ndmin=1)
        if not (np.isfinite(time) & (time >= 0)).all():
            raise ValueError(f"times must be finite and not negative; got {times!r}.")
        rows = []
        for value in values:
            column = np.full(_POPULATION_SIZE, value, dtype=int if levels else float)
            hazards = self._population.hazards(population | {variable: column})
            rows += [_mean_states(t, *hazards) for t in time]
        index = pd.MultiIndex.from_product([values, time], names=["value", "time"])
        return pd.DataFrame(rows, index, ["survival", "event", "competing"])


def _mean_states(
    time: float, shape: Floats, scale: Floats, relative: Floats, rate: Floats
) -> tuple[float, float, float]:
    def survival(t: float) -> Floats:
        return np.exp(-relative * (t / scale) ** shape - rate * t)

    competing = 0.0
    if rate.any():
        # Over u, with t = time · u³, the integrand is smooth where a Weibull hazard is not.
        nodes, weights = np.polynomial.legendre.leggauss(24)
        for u, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            competing += weight * 3 * time * u**2 * np.mean(rate * survival(time * u**3))
    free = survival(time).mean()
    return free, 1 - free - competing, competing
