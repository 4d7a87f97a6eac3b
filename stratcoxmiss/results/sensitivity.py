"""What becomes of the estimates if lacking a label says something about the label."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stratcoxmiss.arguments import check_count
from stratcoxmiss.curves.tables import read_times
from stratcoxmiss.design.limits import MAX_TILTS
from stratcoxmiss.results.base import FittedModel
from stratcoxmiss.sensitivity.table import Sensitivity
from stratcoxmiss.specification import MAX_TILT

# Odds ratios from 1/8 to 8, in steps of √2.
_DEFAULT_TILTS = np.log(2) * np.arange(-6, 7) / 2


class Tilts(FittedModel):
    def sensitivity(
        self,
        label: Any,
        tilts: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
        alpha: float = 0.05,
        progress: bool = True,
    ) -> Sensitivity:
        """Refit as if labels were missing not at random, by more and more.

        At a tilt of δ, the odds of lacking a label are exp(δ) times as large with `label` as
        without, given the model's `labelling` terms. The data cannot tell which δ is right.

        Parameters
        ----------
        label : label
            The stratum to tilt. The others keep any tilts of this fit.
        tilts : array_like, optional
            The values of δ, up to 1,000. By default 13, for odds ratios from 1/8 to 8.
        times : array_like, optional
            When to follow the baseline cumulative hazards too, at covariates of zero.
        alpha : float
            0.05 for 95% intervals, which use this fit's `cov_type` and clusters.
        progress : bool
            Show a progress bar.

        Returns
        -------
        Sensitivity
            With ``table``, ``tipping_point(name, value=0)`` and ``plot(name)``.

        Examples
        --------
        >>> table = res.sensitivity(2, [-1, 0, 1], progress=False).table
        >>> table[table.name == "C(stage)[T.4]"].round(2)
            tilt           name  estimate    se  lower  upper  share
        2   -1.0  C(stage)[T.4]      1.22  0.14   0.94   1.50   0.08
        10   0.0  C(stage)[T.4]      1.25  0.14   0.97   1.53   0.11
        18   1.0  C(stage)[T.4]      1.29  0.15   1.00   1.58   0.17
        """
        fit = self._fit_with_likelihood("a sensitivity analysis")
        position = self._specification.label_position(label)
        if not self._estimator.infers_gaps:
            raise ValueError(
                f'method="{self.method}" drops the unlabelled subjects, whom a tilt is about. '
                'Use method="em".'
            )
        if not self.converged:
            raise ValueError(
                "The path starts from this fit, which did not converge. Mend that first."
            )
        given = np.ravel(_DEFAULT_TILTS if tilts is None else tilts)
        if not given.size or given.dtype.kind not in "iuf" or not (abs(given) <= MAX_TILT).all():
            raise ValueError(
                f"tilts must be log odds ratios between -{MAX_TILT} and {MAX_TILT}, such as "
                f"np.log([0.5, 1, 2]); got {tilts!r:.80}."
            )
        deltas = np.unique(given).astype(float)
        check_count("The number of tilts", len(deltas), 1, MAX_TILTS)
        at = None if times is None else np.unique(read_times(times, self._names.spec))
        return Sensitivity(fit, self._names, position, deltas, at, alpha, progress)
