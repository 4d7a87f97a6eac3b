"""statsmodels' Wald tests, with constraints that read alike under both formula engines."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.data import Floats
from stratcoxmiss.display.names import Names


class _Pairwise(MultiCompResult):
    def __repr__(self) -> str:
        return repr(self.result_frame)

    def _repr_html_(self) -> str:
        return self.result_frame._repr_html_()


class WaldTests(LikelihoodModelResults):
    """Results on bare arrays, in which a NaN variance spoils only the tests that involve it."""

    def __init__(
        self, model: Any, names: Names, params: Floats, cov: Floats, df_resid: int
    ) -> None:
        super().__init__(model, params, cov)
        self._names, self.df_resid = names, df_resid

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        cov = np.asarray(self.normalized_cov_params * (scale or 1) if cov_p is None else cov_p)
        if r_matrix is None:
            return super().cov_params(column=column, cov_p=cov, other=other)
        product = super().cov_params(r_matrix, column, cov_p=np.nan_to_num(cov), other=other)
        left, right = np.abs(r_matrix), np.abs(r_matrix if other is None else other)
        return np.where(left @ np.isnan(cov) @ right.T > 0, np.nan, product)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        normal_quantile(alpha)  # refuses a bad alpha
        return super().conf_int(alpha)

    def _parse(self, constraints: Any) -> tuple[Floats, Floats]:
        if isinstance(constraints, str):
            constraints = constraints.replace("`", "")
        elif isinstance(constraints, pd.DataFrame):
            constraints = constraints.to_numpy()
        try:
            parsed = DesignInfo(self._names.params).linear_constraint(constraints)
        except PatsyError as error:
            raise ValueError(f"{error}\nThe coefficients are {self._names.params}.") from None
        return parsed.coefs, parsed.constants

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        return super().t_test(self._parse(r_matrix), cov_p=cov_p, use_t=use_t)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, **options: Any
    ) -> ContrastResults:
        matrix, values = self._parse(r_matrix)
        if invcov is None:
            variance = self.cov_params(matrix, cov_p=cov_p)
            if np.isnan(variance).any():
                invcov = variance * np.nan
            else:
                # Otherwise a covariate in large units would look like a loss of rank.
                se = np.sqrt(np.diag(variance))[:, None]
                se[se == 0] = 1
                matrix, values = matrix / se, values / se
        return super().wald_test((matrix, values), cov_p=cov_p, invcov=invcov, **options)

    def by_term(
        self,
        skip_single: bool,
        extra: Sequence[tuple[str, Any]],
        combine: Sequence[str],
        scalar: bool,
    ) -> WaldTestResults:
        identity, terms = np.eye(len(self.params)), self._names.terms
        tests = [(name, identity[own]) for name, own in terms.items() if len(own) > skip_single]
        for part in combine:
            own = [j for name, columns in terms.items() if part in name for j in columns]
            if not own:
                raise ValueError(f"No term's name contains {part!r}. The terms are {list(terms)}.")
            tests.append((part, identity[own]))
        tests += extra
        results = [self.wald_test(constraints, scalar=scalar) for _, constraints in tests]
        df = [int(r.df_num if self.use_t else r.df_denom) for r in results]
        rows = [(r.statistic, float(np.squeeze(r.pvalue))) for r in results]
        table = pd.DataFrame(rows, [name for name, _ in tests], ["statistic", "pvalue"])
        table["df_constraint"] = df
        if self.use_t:
            return WaldTestResults(None, "F", None, table=table.assign(df_denom=self.df_resid))
        return WaldTestResults(None, "chi2", None, table=table)

    def pairwise(
        self, term: str, method: str | list[str], alpha: float, labels: Sequence[str] | None
    ) -> MultiCompResult:
        spelt = {name.replace(" ", ""): name for name in self._names.terms}
        term = spelt.get(term.replace(" ", ""), term)
        levels, spec = self._names.spec.level_coding(term)
        if labels is not None and len(labels) != len(levels):
            raise ValueError(f"factor_labels needs one label for each of the levels {levels}.")
        shown = levels if labels is None else labels
        pairs = list(combinations(range(len(levels)), 2))
        contrasts = np.zeros((len(pairs), len(self.params)))
        contrasts[:, self._names.terms[term]] = [spec[j] - spec[i] for i, j in pairs]
        names = [f"{shown[j]}-{shown[i]}" for i, j in pairs]
        frame = t_test_multi(self, contrasts, method=method, alpha=alpha, contrast_names=names)
        return _Pairwise(
            result_frame=frame,
            contrasts=contrasts,
            term=term,
            contrast_labels=names,
            term_encoding_matrix=spec,
        )
