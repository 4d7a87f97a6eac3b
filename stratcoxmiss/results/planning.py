"""Whom to measure next."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from stratcoxmiss.arguments import check_count
from stratcoxmiss.design.wording import listing
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.planning.plan import Plan
from stratcoxmiss.results.base import FittedModel


class Planning(FittedModel):
    def plan(self, n: int, target: str | Sequence[str] | None = None) -> Plan:
        """Plan whom to measure next, so that the raked fit will be as precise as it can be.

        The chances so far are the model's ``sampling``, or else estimated from its `labelling`
        terms. A wrong model costs precision, but does not bias the later raked fit.

        Parameters
        ----------
        n : int
            How many more subjects to measure, among those with a gap.
        target : str or sequence of str, optional
            The hazard coefficients that matter. By default those whose terms have gaps, or all.

        Examples
        --------
        >>> plan = res.plan(200)
        >>> bool((plan.se < res.model.fit(method="raked").bse[:3]).all())
        True
        """
        check_count("n", n, 1)
        self._require_hazard_terms()
        fit, design = self._fit, self._specification.require_design()
        study, p = fit.estimator.study, self._n_hazard
        first_rows = study.subjects[0]
        if n > (left := np.sum(~study.data.complete[first_rows])):
            raise ValueError(f"n is {n:,}, but the subjects with a modelled gap number {left:,}.")
        if study.settings.tilt is not None:
            raise ValueError("A plan is for a raked fit, which takes no tilt. Fit without tilt=.")
        if fit.clusters is not None and fit.clusters.max() + 1 < len(first_rows):
            raise ValueError(
                "A plan cannot foresee errors for clusters. Plan from a fit without groups=, whose "
                "errors ignore them, and give groups= to the final fit."
            )
        if fit.undetermined[:p].any() or not self.converged:
            lacking = list(compress(self._names.params, fit.undetermined[:p]))
            raise DataError(
                "A plan needs a fit that converged, with an error for every hazard coefficient"
                f"{f'; there is none for {listing(lacking, str)}' * bool(lacking)}. Simplify the "
                "model, or measure more subjects at random first. A rare cause can have fewer "
                "terms, as in competing={'transplant': 'status == 1 ~ age'}."
            )
        gaps = np.flatnonzero(np.isnan(study.data.known_exog()).any(axis=0)).tolist()
        chosen = gaps if gaps and target is None else sorted(set(self._names.positions(target, p)))
        if not chosen:
            raise ValueError("target names no coefficient. Give at least one, or leave it out.")
        # Every method plans alike, so a raked fit's rough working model is not reused.
        is_own = fit.estimator.infers_gaps
        study = study.knowing(working=fit.state) if is_own else replace(study, rough=False)
        return Plan(study, design, self._names.params[:p], n, chosen)
