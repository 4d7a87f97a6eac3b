"""Checks of the model's assumptions, and residuals."""

from dataclasses import asdict

import pandas as pd

from stratcoxmiss.arguments import check_choice
from stratcoxmiss.display.drawing import Axes, Figure
from stratcoxmiss.inference import plots, residuals, score_tests
from stratcoxmiss.inference.added_terms import MAX_KNOWN_STRATA, AddedTerms
from stratcoxmiss.likelihood.labelling import label_free
from stratcoxmiss.results.base import FittedModel


class ModelChecks(FittedModel):
    def test_strata_model(self) -> score_tests.ChiSquareTest:
        """Test whether hazard terms left out of the stratum model predict the stratum.

        Such an omission biases β. An offset and up to 50 always-known strata count as hazard
        terms. This is a score test, so it needs no refit.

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
        fit = self._fit_with_likelihood("a score test")
        return AddedTerms(fit).omitted().tests(fit)[0]

    def test_common_effects(self) -> pd.DataFrame:
        """Test whether each hazard term acts alike in all strata, by a score test.

        It tests the term's interaction with the label or, if the model has no label, with the
        always-known strata. The term's columns are centred at their medians.

        Returns
        -------
        DataFrame
            ``statistic, df, pvalue`` for each term that is free of the label, and then for all as
            ``GLOBAL``. A term that the model already crosses with the label has 0 df and NaN.

        Examples
        --------
        >>> formula = "Surv(edrel, rel) ~ age | strata(histol) ~ age + C(instit)"
        >>> tests = StratifiedCox.from_formula(formula, wilms).fit().test_common_effects()
        >>> bool(tests.pvalue["age"] < 0.001)
        True
        """
        self._require_hazard_terms()
        fit = self._fit_with_likelihood("a score test")
        n_known = fit.sample.settings.n_known_strata
        if fit.sample.data.n_strata == 1 and not 1 < n_known <= MAX_KNOWN_STRATA:
            raise ValueError(
                f"This needs a label after the bar, or else 2 to {MAX_KNOWN_STRATA} known strata."
            )
        free, terms = label_free(fit.sample.data), self._names.spec.hazard_terms
        terms = {name: columns for name, columns in terms.items() if free[columns].any()}
        tests = AddedTerms(fit).effects_by_stratum().tests(fit, list(terms.values()))
        return pd.DataFrame(map(asdict, tests), [*terms, "GLOBAL"])

    def test_proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        """Test whether each hazard term's coefficients drift with time, by a score test.

        Parameters
        ----------
        transform : {"km", "rank", "log", "identity"}
            The function of time along which they would drift, as in R's ``cox.zph``.

        Returns
        -------
        DataFrame
            ``statistic, df, pvalue`` for each term, and then for all as ``GLOBAL``.

        Examples
        --------
        >>> res.test_proportional_hazards().round(3)
                  statistic  df  pvalue
        C(stage)      9.869   3    0.02
        GLOBAL        9.869   3    0.02
        """
        check_choice("transform", transform, score_tests.TRANSFORMS)
        self._require_hazard_terms()
        terms = self._names.spec.hazard_terms
        columns = [*terms.values(), list(range(self._n_hazard))]
        tests = score_tests.proportional_hazards_tests(
            self._fit_with_likelihood("a score test"), transform, columns
        )
        return pd.DataFrame(map(asdict, tests), [*terms, "GLOBAL"])

    def residuals(self, kind: str = "martingale") -> pd.Series | pd.DataFrame:
        """Give residuals; those of an unlabelled subject average over its posterior strata.

        Parameters
        ----------
        kind : {"martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled-schoenfeld"}
            As in R, where the last is "scaledsch".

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
        return residuals.residual_table(
            self._fit_with_likelihood("residuals"),
            self._specification.require_design(),
            self._names,
            kind,
        )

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
        return plots.schoenfeld_figure(
            self._fit_with_likelihood("residuals"), self._names, column, ax
        )
