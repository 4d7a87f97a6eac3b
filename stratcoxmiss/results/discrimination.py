"""How well the fit ranks subjects by their risk: on its own rows, or on new ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from stratcoxmiss import design
from stratcoxmiss.data import Floats, SurvivalData
from stratcoxmiss.inference.concordance import Pairs, fitted_se, new_posterior, new_se
from stratcoxmiss.inference.residuals import posterior_of_cause
from stratcoxmiss.results.base import FittedModel


class Discrimination(FittedModel):
    def concordance(
        self, data: Any = None, *, weights: Any = None, id: Any = None, cause: str = "event"
    ) -> float:
        """Give the share of pairs within strata in which the higher risk has the earlier event.

        A subject with gaps counts under each value by its posterior probability, so this
        estimates the concordance that complete data would give. With one baseline, pairs are
        formed across the labels.

        Parameters
        ----------
        data : table, optional
            New rows with their outcomes; by default the fitted ones. If a hazard term uses the
            label, or the fit has a tilt or causes, they all need a label. For a model from arrays:
            a dict as for :meth:`predict`, with the keys "endog", "status" and perhaps "entry" too.
        weights, id : str or array_like, optional
            The new rows' weights and subjects. By default they are not weighted, as in R, and
            have the fit's column of ids. The fitted rows have their own.
        cause : str
            "event", or the name of a competing cause. The other causes count as censoring.

        Returns
        -------
        float
            NaN if no two subjects can be compared.

        Examples
        --------
        >>> round(res.concordance(), 2), round(res.concordance(wilms[wilms.study == 4]), 2)
        (0.6, 0.59)
        """
        return self._pairs(data, weights, id, cause).concordance()

    def concordance_se(
        self, data: Any = None, *, weights: Any = None, id: Any = None, cause: str = "event"
    ) -> float:
        """Give the standard error of :meth:`concordance`, by the infinitesimal jackknife.

        As in R, weights are read as sampling weights. A subject's rows form one unit, as does a
        cluster of the fit. On new rows the fit is taken as fixed.

        Parameters
        ----------
        data, weights, id, cause
            As for :meth:`concordance`.

        Returns
        -------
        float

        Examples
        --------
        >>> round(res.concordance_se(), 3)
        0.013
        """
        pairs = self._pairs(data, weights, id, cause)
        if data is None:
            return fitted_se(pairs, self._fit)
        self._require_id(pairs.data)
        return new_se(pairs, pairs.data.subjects()[1])

    def _pairs(self, new: Any, weights: Any, id: Any, name: str) -> Pairs:
        spec, cause = self._names.spec, self._names.spec.cause_number(name)
        if new is not None:
            own = replace(spec, event=spec.causes[cause - 1].event) if cause else spec
            data = design.encode_with_outcomes(own, new, weights, id)
            if spec.causes:
                data = replace(data, exog=data.exog * (data.column_cause == cause))
            posterior = self._new_posterior(data)
        elif weights is None and id is None:
            data = self._fit.sample.data
            posterior = self._fit.sample.in_data_order(posterior_of_cause(self._fit, cause))
        else:
            raise ValueError("weights= and id= are for new rows; the fitted rows have theirs.")
        return Pairs(data, posterior, self._predictor.log_risk(data), spec.one_baseline)

    def _new_posterior(self, data: SurvivalData) -> Floats:
        spec, when = self._names.spec, self._predictor.when
        if data.labelled.all() or (spec.one_baseline and data.loadings is None):
            return data.allowed.T / data.allowed.sum(axis=1)
        reason = None
        if data.loadings is not None:
            reason = "their risks depend on it: to infer it from the outcome would flatter the fit"
        elif spec.causes:
            reason = "with competing causes it is inferred for the fitted rows alone"
        elif self._estimates.tilt is not None:
            reason = "a tilt describes the unlabelled of the fitted cohort alone"
        if reason:
            raise ValueError(
                f"{(~data.labelled).sum():,} new rows lack {spec.label_name}, and {reason}. "
                "Pass the labelled rows, with weights= if they are not a random sample."
            )
        self._require_id(data)
        if (cuts := self._specification.cuts) is None:
            codes = range(when.n_known_strata)
            each = [np.unique(when.time[when.known_stratum == code]) for code in codes]
        else:
            each = list(cuts.values()) if isinstance(cuts, dict) else [cuts]
        return new_posterior(self._predictor, data, each)

    def _require_id(self, data: SurvivalData) -> None:
        if data.subject is None and self._estimates.overview.rows > self.nobs:
            raise ValueError(
                "The fit has several rows for a subject, so this needs to know whose the new rows "
                "are. Pass id=, as the name of a column or its values."
            )
