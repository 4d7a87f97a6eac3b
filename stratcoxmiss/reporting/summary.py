"""What the summary says."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from stratcoxmiss.data import Floats
from stratcoxmiss.design.wording import count
from stratcoxmiss.diagnostics.misspecification import Checks
from stratcoxmiss.display.names import Names
from stratcoxmiss.display.printing import format_pvalue
from stratcoxmiss.estimators.fit import ESTIMATORS
from stratcoxmiss.estimators.overview import Overview


@dataclass(frozen=True)
class Contents:
    """The summary's tables, each with its title in ``attrs``. `shown` names their coefficients."""

    results: Any
    names: Names
    overview: Overview
    tilt: tuple[float, ...] | None
    labelling: dict[str, Any] | None
    alpha: float
    shown: list[str]
    unit: str

    def tables(self, checks: Checks, options: dict[str, Any]) -> list[pd.DataFrame]:
        tables = [self.facts(options, checks), *self.assumptions(), *self.hazard_model()]
        has_label = len(self.names.spec.levels) > 1
        if self.names.spec.chain:
            tables.append(self._modelled())
        elif has_label:
            tables.append(self._stratum_model())
        tables += [self._strata()] if has_label else []
        return tables

    def facts(self, options: dict[str, Any], checks: Checks | None = None) -> pd.DataFrame:
        results, overview, spec = self.results, self.overview, self.names.spec
        estimator = ESTIMATORS[results.method]
        has_model = (len(spec.levels) > 1 or spec.chain) and not estimator.drops_gaps
        lacking = "Incomplete" if spec.chain else "Unlabelled"
        left = {
            "Subjects": overview.subjects if self.unit == "subjects" else None,
            "Rows": overview.rows
            if overview.rows != overview.subjects or self.unit == "rows"
            else None,
            "Events": overview.events,
            **{
                f"Events, {c.name}": n
                for c, n in zip(spec.causes, overview.competing_events, strict=True)
            },
            f"{lacking} {self.unit}": overview.unlabelled_subjects if has_model else None,
            f"{lacking} events": overview.unlabelled_events if has_model else None,
            **options,
            "Clusters": overview.clusters,
        }
        iterations, starts = (results.mle_retvals[key] for key in ("iterations", "starts"))
        right = {
            "Method": estimator.title,
            "Converged": ("yes, " if results.converged else "NO, ")
            + count(iterations, "iteration"),
            "Starting points": starts if starts > 1 else None,
        }
        if spec.one_baseline:
            right["Baseline"] = "one for all labels"
        elif len(spec.levels) > 1 and estimator.infers_gaps:
            right["Windows"] = f"{overview.windows} ({overview.pooled_windows} pooled)"
        right["Covariance type"] = "two-phase robust" if self.labelling else results.cov_type
        if self.tilt is not None:
            # It holds the labelling model's factor too, so no untilted fit can be set against it.
            right["Log-lik., with labelling"] = f"{results.llf:.3f}"
        elif estimator.has_likelihood:
            right |= {"Log-likelihood": f"{results.llf:.3f}", "AIC": f"{results.aic:.3f}"}
        if checks and (test := checks.test_name):
            right[f"{test} test, hazard terms"] = f"chi2({checks.df}) = {checks.statistic:.2f}"
            right[f"{test} p-value"] = format_pvalue(checks.pvalue)
        return _pairs("", left, right)

    def assumptions(self) -> list[pd.DataFrame]:
        """What the fit supposes of the labelling, if more than that it is at random."""
        if self.tilt is not None:
            table = pd.DataFrame(
                {"tilt": self.tilt, "odds ratio": np.exp(self.tilt)}, self.names.strata
            )
            title = "Tilt, assumed and not estimated (odds ratios are for lacking the label)"
            return [_titled(title, table)]
        if (found := self.labelling) is None:
            return []
        left = {
            "Smallest weight": f"{found['min_weight']:.2f}",
            "Largest weight": f"{found['max_weight']:.2f}",
            "Cohort totals matched": f"{found['n_auxiliaries']} of {found['n_wanted']}",
        }
        right = {
            f"Effective labelled {self.unit}": f"{found['effective_subjects']:.1f}",
            "Effective labelled events": f"{found['effective_events']:.1f}",
        }
        return [_pairs(f"Label weights (labelling model: {found['terms']})", left, right)]

    def hazard_model(self) -> list[pd.DataFrame]:
        spec, tables = self.names.spec, []
        ratios = self.results.hazard_ratios(self.alpha).iloc[:, :3].to_numpy()
        whose = [
            f" for {spec.event_name}",
            *(f" for {c.name}, {c.event.name}" for c in spec.causes),
        ]
        for name, rows in zip(whose if spec.causes else [""], spec.cause_columns, strict=True):
            if rows.stop > rows.start:
                table = self._coefficients(rows, ["HR", *self._limits], ratios[rows])
                tables.append(
                    _titled(f"Hazard model{name} (limits are for the hazard ratio, HR)", table)
                )
        return tables

    def _modelled(self) -> pd.DataFrame:
        spec, overview, rows = self.names.spec, self.overview, {}
        n_label, *sizes = (place.stop - place.start for place in self.names.bars)
        if len(spec.levels) > 1:
            gaps = overview.subjects - sum(overview.labelled_subjects)
            law = f"{self.names.link.name}, {len(spec.levels)} levels"
            rows[spec.label_name] = gaps, law, n_label
        for each, size in zip(spec.chain, sizes, strict=True):
            law = f"logit, {len(each.levels)} levels" if each.levels else "normal"
            law += f" on the {each.scale} scale" if each.scale else ""
            rows[each.variable] = each.n_gaps, law, size
        table = pd.DataFrame.from_dict(rows, "index", columns=["gaps", "model", "coefficients"])
        return _titled("Modelled variables (their coefficients are in params)", table)

    def _stratum_model(self) -> pd.DataFrame:
        spec, link = self.names.spec, self.names.link
        if link.ordered:
            title = f"{link.name}, {' < '.join(map(str, spec.levels))}"
        else:
            title = f"multinomial logit, reference {self.names.strata[link.reference]}"
        rows = self.names.bars[0]
        limits = self.results.conf_int(self.alpha).to_numpy()[rows]
        return _titled(f"Stratum model ({title})", self._coefficients(rows, self._limits, limits))

    def _strata(self) -> pd.DataFrame:
        columns = ("labelled_subjects", "labelled_events", "expected_subjects", "expected_events")
        counts = {
            name.replace("_", " ").replace("subjects", self.unit): getattr(self.overview, name)
            for name in columns
        }
        how = "are sums of the weights" if self.labelling else "share out the unlabelled"
        return _titled(f"Strata (expected counts {how})", pd.DataFrame(counts, self.names.strata))

    @property
    def _limits(self) -> list[str]:
        return [f"[{self.alpha / 2:g}", f"{1 - self.alpha / 2:g}]"]

    def _coefficients(self, rows: slice, columns: list[str], values: Floats) -> pd.DataFrame:
        results = self.results
        letter = "t" if results.use_t else "z"
        tests = np.column_stack([results.params, results.bse, results.tvalues, results.pvalues])
        columns = ["coef", "std err", letter, f"P>|{letter}|", *columns]
        return pd.DataFrame(np.hstack([tests[rows], values]), self.shown[rows], columns)


def _titled(title: str, table: pd.DataFrame) -> pd.DataFrame:
    table.attrs["title"] = title
    return table


def _pairs(title: str, *sides: dict[str, Any]) -> pd.DataFrame:
    """Lists of names and values, side by side. A value of None is left out."""
    lists = [[(f"{k}:", str(v)) for k, v in side.items() if v is not None] for side in sides]
    table = pd.DataFrame([sum(row, ()) for row in zip_longest(*lists, fillvalue=("", ""))])
    table.attrs.update(title=title, index=False, header=False)
    return table
