"""A plan: chances in proportion to the spread of each subject's influence, and what they buy."""

import numpy as np
import pandas as pd
from scipy import special

from stratcoxmiss.arguments import check_choice, normal_quantile
from stratcoxmiss.data import Floats
from stratcoxmiss.design import Design
from stratcoxmiss.design.wording import count, listing
from stratcoxmiss.display import drawing
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.estimators.auxiliaries import Forecast
from stratcoxmiss.estimators.study import Study
from stratcoxmiss.likelihood.labelling import Labelling
from stratcoxmiss.planning.allocation import allocate, chances, systematic_sample

# Nobody's priority is below this share of the mean, however sure a pilot's model is of them.
_LEAST_PRIORITY = 0.1


class Plan:
    """The next wave of measurements, as :meth:`StratifiedCoxResults.plan` returns it.

    Attributes
    ----------
    probabilities : Series
        For each row of the table, its subject's overall chance of being measured after this wave;
        NaN in rows that the fit left out. Pass it to the next model as ``sampling=``.
    se : Series
        The standard errors to expect of that model's raked fit.
    """

    probabilities: pd.Series
    se: pd.Series

    @np.errstate(all="ignore")
    def __init__(
        self, study: Study, design: Design, names: list[str], n: int, target: list[int]
    ) -> None:
        data, (first_rows, subject) = study.data, study.subjects
        self._n, self._target = n, target
        self._index, places = design.table_rows()
        self._subject = np.full(len(self._index), -1)
        self._subject[places] = subject
        self._unmeasured = ~data.complete[first_rows]
        self._event = data.subject_has_event[first_rows]
        self._so_far = special.expit(Labelling(data, first_rows).log_odds)

        mean, variance = Forecast(study).influence_moments()
        self._spread = variance * data.case_weights[first_rows] ** 2
        self._least = (variance + mean**2) @ data.case_weights[first_rows] ** 2
        spread = np.sqrt((1 / self._least[target]) @ self._spread[target])
        self._priority = spread.clip(max(_LEAST_PRIORITY * spread.mean(), 1e-12))
        self._overall = overall = allocate(self._priority, self._so_far, self._unmeasured, n)
        self.probabilities = self._over_table(overall, np.nan, "probability")
        self.se = pd.Series(self._errors(overall), names, name="se")

    def _over_table(self, values: np.ndarray, left_out: float, name: str) -> pd.Series:
        return pd.Series(np.append(values, left_out)[self._subject], self._index, name=name)

    def _errors(self, overall: Floats) -> Floats:
        return np.sqrt(self._least + self._spread @ (1 / overall - 1))

    def draw(self, seed: int | np.random.Generator | None = None) -> pd.Series:
        """Draw exactly n unmeasured subjects, each with the planned chance.

        Parameters
        ----------
        seed : int or Generator, optional
            The source of randomness.

        Returns
        -------
        Series
            True in every row of a subject who is drawn.

        Examples
        --------
        >>> int(res.plan(200).draw(seed=1).sum())
        200
        """
        drawn, left = self._unmeasured.copy(), self._unmeasured
        chance = chances(self._overall[left], self._so_far[left])
        drawn[left] = systematic_sample(chance, np.random.default_rng(seed))
        return self._over_table(drawn, False, "drawn")

    def power(self, name: str, hazard_ratio: float, *, alpha: float = 0.05) -> float:
        """Give the power of a coefficient's two-sided Wald test, at the standard error in `se`.

        Parameters
        ----------
        name : str
            A hazard coefficient.
        hazard_ratio : float
            Its true hazard ratio. The error stays that foreseen at the present estimates.
        alpha : float
            The level of the test.

        Examples
        --------
        >>> round(res.plan(200).power("C(stage)[T.2]", 1.5), 1)
        0.9
        """
        if not 0 < hazard_ratio < np.inf:
            raise ValueError(f"hazard_ratio must be positive, not a logarithm; got {hazard_ratio}.")
        shift = np.log(hazard_ratio) / self.se.iloc[self._position(name)]
        return float(special.ndtr(np.array([shift, -shift]) - normal_quantile(alpha)).sum())

    def _position(self, name: str) -> int:
        check_choice("name", name, self.se.index)
        return self.se.index.get_loc(name)

    def plot(self, name: str, *, ax: Axes | None = None) -> Figure:
        """Plot the error to expect against the size of the wave, for three ways to draw it.

        Parameters
        ----------
        name : str
            A hazard coefficient.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> figure = res.plan(200).plot("C(stage)[T.2]")
        """
        j, left, so_far = self._position(name), self._unmeasured, self._so_far
        most = min(3 * self._n, left.sum())
        budgets = np.union1d(np.linspace(most / 30, most, 30), self._n)
        even, none = 1 / np.bincount(self._event, left).clip(1)[1 * self._event], 0 * so_far
        ways = {
            "planned": lambda n: allocate(self._priority, so_far, left, n),
            "split evenly by event": lambda n: (
                so_far + (1 - so_far) * allocate(even, none, left, n)
            ),
            "at random": lambda n: so_far + (1 - so_far) * n / left.sum(),
        }
        ax, legend = drawing.axes(ax), []
        for (label, overall), style in zip(ways.items(), drawing.styles(ax), strict=False):
            errors = [self._errors(overall(n))[j] for n in budgets]
            legend.append((ax.plot(budgets, errors, **style)[0], label))
        floor = ax.axhline(self._least[j] ** 0.5, color="0.4", linestyle=":", linewidth=1)
        (mark,) = ax.plot(self._n, self.se.iloc[j], "o", color="0.2")
        ax.set(xlim=(0, None), ylim=(0, None))
        legend += [(floor, "everyone measured"), (mark, "this plan")]
        return drawing.finish(ax, "Further subjects measured", f"Standard error of {name}", legend)

    def __repr__(self) -> str:
        left, target = self._unmeasured, listing(list(self.se.index[self._target]), str)
        events = chances(self._overall[left], self._so_far[left]) @ self._event[left]
        table = pd.DataFrame({"after this wave": self.se, "everyone measured": self._least**0.5})
        return (
            f"Plan for {target}: measure {self._n:,} of {count(left.sum(), 'unmeasured subject')}, "
            f"about {events:,.0f} with the event.\nStandard errors to expect of the raked fit:\n"
            + table.to_string(float_format="{:#.3g}".format)
        )
