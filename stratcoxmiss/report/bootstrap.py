"""The bootstrap's refits as labelled results."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.postfit.bootstrap import refits
from stratcoxmiss.postfit.delta import normal_quantile
from stratcoxmiss.report.names import Names
from stratcoxmiss.report.printing import Summary
from stratcoxmiss.warn import warn


@dataclass(frozen=True, repr=False)
class BootstrapResults:
    """The coefficients of the refits that succeeded, and the number that did not."""

    params: pd.DataFrame
    n_failed: int

    @classmethod
    def of(
        cls,
        fit: Fit,
        names: Names,
        n_reps: int,
        seed: int | np.random.Generator | None,
        n_jobs: int,
        progress: bool,
    ) -> "BootstrapResults":
        params = pd.DataFrame(
            refits(fit, n_reps, seed, n_jobs, progress), columns=names.params
        ).dropna()
        n_failed = n_reps - len(params)
        if n_failed:
            warn(
                f"{n_failed} of {n_reps} bootstrap refits failed or had an infinite coefficient, "
                "and are left out, so the spread may be understated. Merge rare levels or strata.",
                ConvergenceWarning,
            )
        return cls(params, n_failed)

    @property
    def bse(self) -> pd.Series:
        return self.params.std()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals."""
        normal_quantile(alpha)
        return self.params.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis([0, 1], axis=1)

    def _summary(self) -> Summary:
        table = self.conf_int().set_axis(["[0.025", "0.975]"], axis=1)
        table.insert(0, "std err", self.bse)
        title = f"Bootstrap: {len(self.params)} refits, {self.n_failed} failed"
        return Summary(title, "", [table], [])

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()
