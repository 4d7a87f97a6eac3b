"""The printed summaries."""

from functools import cached_property

import pandas as pd

from stratcoxmiss.report.summary import Checks, Summary, Summary2, summary_tables
from stratcoxmiss.results.base import FittedModel

_TITLE = "Stratified Cox model"


class Summaries(FittedModel):
    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        title : str, optional
            The heading.
        alpha : float
            0.05 for 95% intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> "Unlabelled subjects:" in res.summary().as_text()
        True
        """
        return Summary(*self._summary_parts(title, alpha))

    def summary2(
        self, *, title: str | None = None, alpha: float = 0.05, float_format: str | None = None
    ) -> Summary2:
        """Summarise the fit, with unrounded DataFrames in ``tables``.

        Parameters
        ----------
        title, alpha
            As for :meth:`summary`.
        float_format : str, optional
            Such as ``"%.2f"``.

        Returns
        -------
        statsmodels.iolib.summary2.Summary

        Examples
        --------
        >>> list(res.summary2().tables[1].columns)
        ['coef', 'std err', 'z', 'P>|z|', 'HR', '[0.025', '0.975]']
        """
        return Summary2(*self._summary_parts(title, alpha), float_format)

    @cached_property
    def _checks(self) -> Checks:
        return Checks.of(self._fit, self._names, self._wald)

    def _summary_parts(
        self, title: str | None, alpha: float
    ) -> tuple[str, str, list[pd.DataFrame], list[str]]:
        model, estimates, coding = self._specification, self._estimates, self._names.coding
        options = {
            "Rows dropped": model.n_dropped,
            "Always-known strata": coding.centre_levels and len(coding.centre_levels),
            "Ties": model.ties.capitalize(),
            "Censored at": None if coding.tau is None else f"{coding.tau:g}",
        }
        tables = summary_tables(self, self._names, estimates.overview, self._checks, options, alpha)
        return title or _TITLE, coding.formula or "", tables, estimates.notes + self._checks.notes
