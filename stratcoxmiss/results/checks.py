"""Checks of the model's assumptions, and residuals."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from stratcoxmiss.arguments import check_choice
from stratcoxmiss.data import Bools
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.estimators.two_phase import Weighted
from stratcoxmiss.inference import plots, residuals, score_tests
from stratcoxmiss.inference.added_terms import MAX_KNOWN_STRATA, AddedTerms
from stratcoxmiss.likelihood.labelling import label_free
from stratcoxmiss.results.base import FittedModel


class ModelChecks(FittedModel):
    def test_strata_model(self) -> score_tests.ChiSquareTest:
        """Test whether hazard terms left out of a bar's model predict its variable.

        Such an omission biases β. An offset and up to 50 always-known strata count as hazard
        terms. This is one score test of all the bars; the summary says which is at fault.

        Returns
        -------
        object
            With ``statistic``, ``df`` and ``pvalue``; 0, 0 and NaN if no term is left out.

        Examples
        --------
        >>> formula = "Surv(time, status == 2) ~ bili | strata(hepato) ~ edema"
        >>> res = StratifiedCox.from_formula(formula, datasets.load_pbc()).fit()
        >>> res.test_strata_model().pvalue < 0.01
        True
        """
        fit, spec = self._checkable("a score test"), self._names.spec
        bars = range(len(spec.levels) == 1, len(spec.chain) + 1)
        return AddedTerms(fit, spec).omitted(bars).tests(fit)[0]

    def test_common_effects(self) -> pd.DataFrame:
        """Test whether each hazard term acts alike in all strata, by a score test.

        It tests the term's interaction with the label or, if the model has no label, with the
        always-known strata. The term's columns are centred at the subjects' medians.

        Returns
        -------
        DataFrame
            ``statistic, df, pvalue`` for each term that is free of the label, and then for all as
            ``GLOBAL``. A term that the model already crosses with the label has 0 df and NaN.
            Each competing cause follows with a block of its own.

        Examples
        --------
        >>> formula = "Surv(edrel, rel) ~ age | strata(histol) ~ age + C(instit)"
        >>> tests = StratifiedCox.from_formula(formula, wilms).fit().test_common_effects()
        >>> bool(tests.pvalue["age"] < 0.001)
        True
        """
        self._require_hazard_terms()
        fit, spec = self._checkable("a score test"), self._names.spec
        n_known = len(spec.known_levels or [])
        if fit.sample.data.n_strata == 1 and not 1 < n_known <= MAX_KNOWN_STRATA:
            raise ValueError(
                f"This needs a label after the bar, or else 2 to {MAX_KNOWN_STRATA} known strata."
            )
        tests = partial(AddedTerms(fit, spec).effects_by_stratum().tests, fit)
        return self._by_term(tests, label_free(fit.sample.data))

    def test_proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        """Test whether each hazard term's coefficients drift with time, by a score test.

        Parameters
        ----------
        transform : {"km", "rank", "log", "identity"}
            The function of time along which they would drift, as in R's ``cox.zph``.

        Returns
        -------
        DataFrame
            ``statistic, df, pvalue`` for each term, and then for all as ``GLOBAL``; and likewise
            for each competing cause. Weighted and raked fits take two-phase variances.

        Examples
        --------
        >>> res.test_proportional_hazards().round(3)
                  statistic  df  pvalue
        C(stage)      9.869   3    0.02
        GLOBAL        9.869   3    0.02
        """
        check_choice("transform", transform, score_tests.TRANSFORMS)
        self._require_hazard_terms()
        fit = self._checkable("a score test")
        tests = partial(score_tests.proportional_hazards_tests, fit, transform)
        return self._by_term(tests, np.ones(self._n_hazard, dtype=bool))

    def residuals(
        self, kind: str = "martingale", *, cause: str = "event"
    ) -> pd.Series | pd.DataFrame:
        """Give residuals; those of a subject with gaps average over the values it may have.

        Weighted and raked fits give those of the measured rows, with the weights held fixed.

        Parameters
        ----------
        kind : {"martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld"}
            As in R, where the last is "scaledsch".
        cause : str
            "event", or the name of a competing cause.

        Returns
        -------
        Series or DataFrame
            With the data's index and, for the last four kinds, a column for each hazard
            coefficient. Schoenfeld residuals have a row for each event, in order of time.

        Examples
        --------
        >>> res.residuals("schoenfeld").shape
        (571, 3)
        """
        check_choice("kind", kind, residuals.KINDS)
        fit, names = self._checkable("residuals"), self._names
        design = self._specification.require_design()
        return residuals.residual_table(fit, design, names, kind, names.spec.cause_number(cause))

    def plot_schoenfeld(self, name: str, *, ax: Axes | None = None) -> Figure:
        """Plot scaled Schoenfeld residuals against time, with a smooth that estimates β(t).

        Parameters
        ----------
        name : str
            The hazard coefficient.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = res.plot_schoenfeld("C(stage)[T.4]")
        """
        (column,) = self._names.positions([name], self._n_hazard)
        return plots.schoenfeld_figure(self._checkable("residuals"), self._names, column, ax)

    def _checkable(self, purpose: str) -> Fit:
        weighted = isinstance(self._fit.estimator, Weighted)
        return self._fit if weighted else self._fit_with_likelihood(purpose)

    def _by_term(self, tests: Callable[[list[list[int]]], list], tested: Bools) -> pd.DataFrame:
        """For each cause, a row for each term with a `tested` column, and one for them all."""
        spec, sets = self._names.spec, []
        for (start, terms), own in zip(
            spec.prefixed_hazards.items(), spec.cause_columns, strict=True
        ):
            columns = np.arange(own.start, own.stop)
            named = [(start + name, columns[places]) for name, places in terms.terms.items()]
            sets += [(name, each) for name, each in named if tested[each].any()]
            sets += [(f"{start}GLOBAL", columns)] if named else []
        found = tests([columns.tolist() for _, columns in sets])
        return pd.DataFrame(map(asdict, found), [name for name, _ in sets])
