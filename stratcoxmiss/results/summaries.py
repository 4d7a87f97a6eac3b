"""The printed summaries."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from stratcoxmiss.diagnostics.misspecification import Checks
from stratcoxmiss.display.printing import Summary, Summary2
from stratcoxmiss.reporting.summary import Contents
from stratcoxmiss.results.base import FittedModel


class Summaries(FittedModel):
    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        yname : str, optional
            A name for the outcome.
        xname : list of str, optional
            Names for all the coefficients, in the order of `params`.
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
        return Summary(*self._summary_parts(yname, xname, title, alpha))

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> Summary2:
        """Summarise the fit, with unrounded DataFrames in ``tables``.

        Parameters
        ----------
        yname, xname, title, alpha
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
        return Summary2(*self._summary_parts(yname, xname, title, alpha), float_format)

    @cached_property
    def _checks(self) -> Checks:
        return Checks.of(self._fit, self._names, self._wald)

    def _contents(self, alpha: float, xname: Sequence[str] | None = None) -> Contents:
        names, estimates = self._names, self._estimates
        shown = (names if xname is None else names.renamed(xname)).params
        facts = estimates.overview, estimates.tilt, estimates.labelling
        return Contents(self, names, *facts, alpha, shown, self._unit)

    def _summary_parts(
        self, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
    ) -> tuple[str, str, list[pd.DataFrame], list[str]]:
        model, spec = self._specification, self._names.spec
        options = {
            "Outcome": yname,
            "Rows dropped": model.n_dropped,
            "Always-known strata": spec.known_levels and len(spec.known_levels),
            "Ties": model.ties.capitalize(),
            "Censored at": None if spec.tau is None else f"{spec.tau:g}",
        }
        tables = self._contents(alpha, xname).tables(self._checks, options)
        notes = self._estimates.notes + self._checks.notes
        return title or self._names.title, self._names.formula, tables, notes

    def _brief(self) -> Summary:
        """What a prompt shows: the part of the summary that needs no computing."""
        contents, names = self._contents(0.05), self._names
        tables = [contents.facts({}), *contents.assumptions(), *contents.hazard_model()]
        notes = [*self._estimates.notes, "summary() has the rest, and checks the model."]
        return Summary(names.title, names.formula, tables, notes)

    def __repr__(self) -> str:
        return self._brief().as_text()

    def _repr_html_(self) -> str:
        return self._brief().as_html()
