"""Who has a label: a logistic model, and the factor that a tilt of it adds to the likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from stratcoxmiss.data import Bools, Floats, Ints, SurvivalData
from stratcoxmiss.likelihood.linalg import Curvature, inner, whitened
from stratcoxmiss.likelihood.risksets import pick

_MAX_STEPS = 100


def label_free(data: SurvivalData) -> Bools:
    """Which hazard covariates are the same under every label."""
    if data.loadings is None:
        return np.ones(data.n_hazard, dtype=bool)
    return (data.loadings == data.loadings[0]).all(axis=(0, 2))


def label_crossed(data: SurvivalData) -> tuple[Floats, Ints]:
    """The rows' values that act only together with the label, as x does in ``x:C(S)`` alone.

    With each comes a hazard covariate that uses it.
    """
    if data.loadings is None:
        return np.empty((0, len(data))), np.empty(0, dtype=np.intp)
    uses = np.abs(data.loadings).max(axis=0) > 0
    alone = ~uses[label_free(data)].any(axis=0) & (np.ptp(data.exog, axis=0) > 0)
    return data.exog.T[alone], uses.argmax(axis=0)[alone]


def later_events(data: SurvivalData) -> list[Bools]:
    """The column for an event after tau, if there is a labelled one to stand for the others."""
    later = data.later_event
    return [] if later is None or not data.complete[later].any() else [later]


def model_columns(data: SurvivalData) -> list[Floats]:
    """W, the hazard covariates and each further bar's, as (columns, rows)."""
    return [data.exog_strata.T, data.exog_under(0).T, *(bar.exog.T for bar in data.chain)]


def default_terms(data: SurvivalData) -> list[Bools]:
    """Which of the `model_columns` the default labelling model has.

    They are those known for everyone; and none if the probabilities of sampling are known.
    """
    models = model_columns(data)
    used = [np.asarray(~np.isnan(each).any(axis=1)) & (data.sampling is None) for each in models]
    used[1] &= label_free(data)
    seen: set[bytes] = set()
    # The bars mostly repeat one another's columns, and every copy would carry them all.
    for columns, own in zip(models, used, strict=True) if data.chain else ():
        for j in np.flatnonzero(own):
            own[j] = (key := columns[j].tobytes()) not in seen
            seen.add(key)
    return used


def labelling_columns(data: SurvivalData, first_rows: Ints) -> Floats:
    """V, (v, subjects). By default: an event of each cause, and the `default_terms`."""
    if data.exog_labelling is not None:
        return pick(data.exog_labelling.T, first_rows)
    terms = [each[own] for each, own in zip(model_columns(data), default_terms(data), strict=True)]
    events = map(data.in_any_row, data.events_by_cause)
    return pick(np.vstack([*events, *later_events(data), *terms]), first_rows)


class Labelling:
    """The logistic regression on V of having no gap, for the subjects at `first_rows`.

    Known probabilities of sampling take its place.

    Attributes
    ----------
    basis : (directions, subjects)
        A constant, and uncorrelated combinations of V.
    log_odds : (subjects,)
    llf : float
    certain : (subjects,)
        Who is in a group of which all, or none, have a label. Their log odds are infinite.
    label_totals : (K,)
        The weight of the subjects known to have each label.
    """

    def __init__(self, data: SurvivalData, first_rows: Ints) -> None:
        self.measured = data.complete[first_rows]
        self.basis = basis = whitened(labelling_columns(data, first_rows))
        weights = data.case_weights[first_rows]
        self.weights = weights = weights / weights.mean()
        self.label_totals = (weights * self.measured) @ data.allowed[first_rows]
        if data.sampling is not None:
            self.log_odds = special.logit(data.sampling[first_rows])
            self.certain, self.llf = np.isinf(self.log_odds), np.nan
            return
        offset = data.labelling_offset
        overall = special.logit(np.clip(np.mean(weights * self.measured), 0.01, 0.99))
        log_odds = np.full(len(weights), overall) if offset is None else offset[first_rows]
        sign = np.where(self.measured, 1.0, -1.0)

        def loglike(log_odds: Floats) -> float:
            return weights @ special.log_expit(sign * log_odds)

        llf = loglike(log_odds)
        for _ in range(_MAX_STEPS):
            missed = special.expit(-sign * log_odds)
            score = basis @ (weights * sign * missed)
            root = Curvature(inner(basis, basis, weights * missed * (1 - missed)), 1.0).root()
            step = root @ score
            drift = move = step @ root @ basis
            if step @ step < 1e-9:
                break
            while (moved := loglike(log_odds + move)) < llf - 1e-12 * abs(llf):
                move = move / 2
            log_odds, llf = log_odds + move, moved
        self.llf = llf
        # At a finite maximum the last step is tiny; towards an infinite one each is about 1.
        self.certain = (sign * drift > 0.01) & (sign * log_odds > 12)
        self.log_odds = np.where(self.certain, sign * np.inf, log_odds + drift)


@dataclass(frozen=True)
class Tilt:
    """logit P(labelled | S = k, V) = `offset` + η'`basis` − `centred`_k, with η near zero.

    `sign` is 1 with a label and −1 without, and 0 where V leaves no doubt.
    """

    deltas: Floats
    label_totals: Floats
    basis: Floats
    offset: Floats
    sign: Floats

    @classmethod
    def of(cls, deltas: tuple[float, ...], labelling: Labelling) -> Self:
        doubtful = ~labelling.certain
        basis = np.zeros((0, len(doubtful)))
        if doubtful.any():
            within = whitened(labelling.basis[:, doubtful])
            basis = np.zeros((len(within), len(doubtful)))
            basis[:, doubtful] = within
        sign = np.where(labelling.measured, 1.0, -1.0) * doubtful
        offset = np.where(doubtful, labelling.log_odds, 0)
        return cls(np.array(deltas, dtype=float), labelling.label_totals, basis, offset, sign)

    def take(self, subjects: Ints) -> Self:
        arrays = (pick(values, subjects) for values in (self.basis, self.offset, self.sign))
        return type(self)(self.deltas, self.label_totals, *arrays)

    @cached_property
    def centred(self) -> Floats:
        """δ less the constant that keeps the odds of lacking a label, however large the tilt."""
        shares = self.label_totals / self.label_totals.sum()
        return self.deltas - special.logsumexp(self.deltas, b=shares)


class TiltFactor:
    """P(R | k, V), a `Factor` of the prior with the parameters η."""

    def __init__(self, tilt: Tilt, eta: Floats) -> None:
        self.n_params, self._basis = len(eta), tilt.basis
        log_odds = tilt.sign * (eta @ tilt.basis + tilt.offset - tilt.centred[:, None])
        self.log_prob = special.log_expit(log_odds) * np.abs(tilt.sign)
        self._residual = -tilt.sign * np.expm1(self.log_prob)

    def push(self, directions: Floats) -> Floats:
        return (directions @ self._basis)[..., None, :] * self._residual

    def pull(self, values: Floats) -> Floats:
        return np.einsum("kn,...kn->...n", self._residual, values) @ self._basis.T

    def information(self, counts: Floats) -> Floats:
        missed = np.abs(self._residual)
        return inner(self._basis, self._basis, np.einsum("kn,kn->n", counts, missed * (1 - missed)))
