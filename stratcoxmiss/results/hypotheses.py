"""Wald and likelihood-ratio tests of the coefficients."""

from collections.abc import Sequence
from typing import Any

from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from stratcoxmiss.inference.likelihood_ratio import nested_test
from stratcoxmiss.results.base import FittedModel


class Hypotheses(FittedModel):
    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints on the names in `params`, a matrix R, or (R, q) for R·params = q.
        cov_p, use_t : optional
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> res.t_test("C(stage)[T.4] - C(stage)[T.2]").effect.round(2)
        array([0.52])
        """
        return self._wald.t_test(r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, against the chi-square distribution.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for :meth:`t_test`. ``"a = b = 0"`` is two constraints.
        cov_p, invcov, use_f, df_constraints, scalar : optional
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> print(round(res.wald_test("C(stage)[T.2] = C(stage)[T.3]").statistic, 2))
        0.54
        """
        return self._wald.wald_test(
            r_matrix, cov_p, invcov, use_f=use_f, df_constraints=df_constraints, scalar=scalar
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """Test linear hypotheses jointly, against the F distribution.

        Parameters
        ----------
        r_matrix, cov_p, invcov
            As for :meth:`wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> int(res.f_test("C(stage)[T.2] = C(stage)[T.3] = 0").df_num)
        2
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term. One of the stratum model is tested in all strata at once.

        Those are named ``S:x``; or ``strata(S):x``, if a hazard term has the former name.

        Parameters
        ----------
        skip_single : bool
            Leave out terms with one coefficient.
        extra_constraints : list of (name, constraints), optional
            Further tests.
        combine_terms : list of str, optional
            For each, test together all terms whose names contain it.
        scalar : bool
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults

        Examples
        --------
        >>> res.wald_test_terms(skip_single=True).table.df_constraint.to_dict()
        {'C(stage)': 3, 'histol:C(stage)': 3}
        """
        return self._wald.by_term(skip_single, extra_constraints or [], combine_terms or [], scalar)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare all pairs of levels of a categorical hazard term.

        As in statsmodels, only the term's own coefficients are used. If it interacts, these hold
        where its partners' columns are zero; :meth:`hazard_ratios_by` gives the other ratios.

        Parameters
        ----------
        term_name : str
            The term, as the formula spells it; a competing cause's as in ``"transplant:C(stage)"``.
        method : str or list of str
            The correction for multiple tests, as statsmodels' ``multipletests`` names it.
        alpha : float
            0.05 for 95% intervals.
        factor_labels : list of str, optional
            Names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult

        Examples
        --------
        >>> list(res.t_test_pairwise("C(stage)").result_frame.index)
        ['2-1', '3-1', '4-1', '3-2', '4-2', '4-3']
        """
        return self._wald.pairwise(term_name, method, alpha, factor_labels)

    def compare_lr_test(self, restricted: FittedModel) -> tuple[float, float, int]:
        """Test a smaller model against this one by the likelihood ratio.

        Parameters
        ----------
        restricted : StratifiedCoxResults
            A nested fit to the same rows, with the same windows and modelled variables. A term
            that it drops from default bars too is tested there as well, and `df` counts that.

        Returns
        -------
        statistic : float
        pvalue : float
        df : int

        Examples
        --------
        >>> smaller = "Surv(edrel, rel) ~ 1 | strata(histol) ~ C(instit) + C(stage)"
        >>> null = StratifiedCox.from_formula(smaller, wilms).fit()
        >>> statistic, pvalue, df = res.compare_lr_test(null)
        >>> round(statistic, 1), df
        (76.7, 3)
        """
        if not isinstance(restricted, FittedModel):
            raise TypeError("restricted must be the results of another StratifiedCox fit.")
        fits = (
            r._fit_with_likelihood("a likelihood-ratio test", independent=True)
            for r in (self, restricted)
        )
        test = nested_test(*fits)
        return test.statistic, test.pvalue, test.df
