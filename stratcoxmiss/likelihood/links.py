"""Models for the probability of each stratum, with the derivatives that fitting needs."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from stratcoxmiss.data import Floats
from stratcoxmiss.likelihood.linalg import batches, inner

LINKS = ("logit", "ordered-logit", "ordered-probit")


def normalise(log_terms: Floats) -> tuple[Floats, Floats]:
    """Return each stratum's share of exp(`log_terms`), and the logarithm of their sum."""
    largest = log_terms.max(axis=0)
    shares = log_terms - largest
    np.exp(shares, out=shares)
    total = shares.sum(axis=0)
    shares /= total
    return shares, np.log(total) + largest


class Prior(Protocol):
    """The probabilities π, (K, subjects), at one value of γ."""

    log_prob: Floats
    prob: Floats

    def push(self, directions: Floats) -> Floats:
        """The change in log π along each direction of γ."""

    def pull(self, values: Floats) -> Floats:
        """The gradient in γ of Σ `values` · log π: the adjoint of `push`."""

    def information(self, counts: Floats) -> Floats:
        """The negative Hessian in γ of Σ `counts` · log π."""


class _Multinomial:
    def __init__(self, gamma: Floats, exog: Floats, n_strata: int, reference: int) -> None:
        self._exog, self._n_strata = exog, n_strata
        self._others = [k for k in range(n_strata) if k != reference]
        self.log_prob = self._linear(gamma)
        self.prob, log_total = normalise(self.log_prob)
        self.log_prob -= log_total

    def _linear(self, gamma: Floats) -> Floats:
        batch, width = gamma.shape[:-1], len(self._exog)
        padded = np.zeros((*batch, self._n_strata, width))
        padded[..., self._others, :] = gamma.reshape(*batch, len(self._others), width)
        return padded @ self._exog

    def push(self, directions: Floats) -> Floats:
        change = self._linear(directions)
        change -= np.einsum("kn,...kn->...n", self.prob, change)[..., None, :]
        return change

    def pull(self, values: Floats) -> Floats:
        residual = self.prob * -values.sum(axis=-2, keepdims=True)
        residual += values
        gradient = inner(residual, self._exog)[..., self._others, :]
        return gradient.reshape(*values.shape[:-2], len(self._others) * len(self._exog))

    def information(self, counts: Floats) -> Floats:
        size, width = len(self._others), len(self._exog)
        total = counts.sum(axis=0)
        between, within = np.zeros((size * width,) * 2), np.zeros((size, width, width))
        for part in batches(len(total), size * width):
            prob, exog = self.prob[self._others, part], self._exog[:, part] * np.sqrt(total[part])
            products = (prob[:, None] * exog).reshape(size * width, exog.shape[1])
            between -= products @ products.T
            # Taken as π − π², a block on the diagonal would be lost where π is near 1.
            within += ((prob * (1 - prob))[:, None] * exog) @ exog.T
        between.reshape(size, width, size, width)[range(size), :, range(size)] = within
        return between


class _Ordered:
    """P(S ≤ k) = F(threshold_k − slopes'W); γ holds the slopes and then the thresholds."""

    def __init__(self, gamma: Floats, exog: Floats, probit: bool) -> None:
        self._exog = exog
        z = self._margins(gamma)
        if probit:
            log_cdf, self._bend = special.log_ndtr, -z
            log_density = -(z**2 + np.log(2 * np.pi)) / 2
        else:
            log_cdf, self._bend = special.log_expit, -np.tanh(z / 2)
            log_density = log_cdf(z) + log_cdf(-z)
        edge = np.full((1, z.shape[1]), np.inf)
        lower, upper = np.vstack([-edge, z]), np.vstack([z, edge])
        # Both distributions are symmetric, and only the left tail is free of cancellation.
        mirror = lower > 0
        low = log_cdf(np.where(mirror, -upper, lower))
        high = log_cdf(np.where(mirror, -lower, upper))
        self.log_prob = high + np.log(-np.expm1(low - high))
        self.prob = np.exp(self.log_prob)
        # How fast log π of the stratum below each threshold rises, and of the one above it falls.
        self._below = np.exp(log_density - self.log_prob[:-1])
        self._above = np.exp(log_density - self.log_prob[1:])

    def _margins(self, gamma: Floats) -> Floats:
        slopes, thresholds = np.split(gamma, [len(self._exog)], axis=-1)
        return thresholds[..., None] - (slopes @ self._exog)[..., None, :]

    def push(self, directions: Floats) -> Floats:
        margins = self._margins(directions)
        change = np.zeros((*directions.shape[:-1], *self.prob.shape))
        change[..., :-1, :] = self._below * margins
        change[..., 1:, :] -= self._above * margins
        return change

    def _by_margin(self, values: Floats) -> Floats:
        return values[..., :-1, :] * self._below - values[..., 1:, :] * self._above

    def pull(self, values: Floats) -> Floats:
        by_margin = self._by_margin(values)
        slopes = -by_margin.sum(axis=-2) @ self._exog.T
        return np.concatenate([slopes, by_margin.sum(axis=-1)], axis=-1)

    def information(self, counts: Floats) -> Floats:
        # In the margins the information is tridiagonal.
        diagonal = counts[:-1] * self._below**2 + counts[1:] * self._above**2
        diagonal -= self._bend * self._by_margin(counts)
        beside = -counts[1:-1] * self._below[1:] * self._above[:-1]
        row_sums = diagonal.copy()
        row_sums[1:] += beside
        row_sums[:-1] += beside
        slopes = inner(self._exog, self._exog, row_sums.sum(axis=0))
        cross = -row_sums @ self._exog.T
        upper = np.diag(beside.sum(axis=1), 1)
        thresholds = np.diag(diagonal.sum(axis=1)) + upper + upper.T
        return np.block([[slopes, cross.T], [cross, thresholds]])


class _Certain:
    """The one stratum of a model with no label."""

    def __init__(self, n_subjects: int) -> None:
        self.log_prob, self.prob = np.zeros((1, n_subjects)), np.ones((1, n_subjects))

    def push(self, directions: Floats) -> Floats:
        return np.zeros((*directions.shape[:-1], *self.prob.shape))

    def pull(self, values: Floats) -> Floats:
        return np.empty((*values.shape[:-2], 0))

    def information(self, counts: Floats) -> Floats:
        return np.empty((0, 0))


@dataclass(frozen=True)
class Link:
    """Which stratum model is used, for how many strata."""

    name: str
    n_strata: int
    reference: int = 0

    @property
    def ordered(self) -> bool:
        return self.name != "logit" and self.n_strata > 1

    def prior(self, gamma: Floats, exog: Floats) -> Prior:
        """Evaluate the model on covariates of shape (q, subjects)."""
        if self.n_strata == 1:
            return _Certain(exog.shape[1])
        if self.ordered:
            return _Ordered(gamma, exog, probit=self.name == "ordered-probit")
        return _Multinomial(gamma, exog, self.n_strata, self.reference)

    def uniform(self, width: int) -> Floats:
        """The γ that makes all strata equally likely."""
        if not self.ordered:
            return np.zeros((self.n_strata - 1) * width)
        return np.append(
            np.zeros(width), self.quantile(np.arange(1, self.n_strata) / self.n_strata)
        )

    def quantile(self, share: Floats) -> Floats:
        """The thresholds of an ordered link below which lies each `share`."""
        return special.ndtri(share) if self.name == "ordered-probit" else special.logit(share)

    def columns(self, width: int) -> np.ndarray:
        """The column of W that each element of γ multiplies, or −1 for a threshold."""
        if self.ordered:
            return np.append(np.arange(width), np.full(self.n_strata - 1, -1))
        return np.tile(np.arange(width), self.n_strata - 1)

    def to_original(self, mixing: Floats, centre: Floats) -> Floats:
        """The matrix that takes γ for the covariates ``mixing @ (W − centre)`` to γ for W."""
        if not self.ordered:
            return np.kron(np.eye(self.n_strata - 1), mixing.T).astype(float)
        width = len(mixing)
        out = np.eye(width + self.n_strata - 1)
        out[:width, :width] = mixing.T
        out[width:, :width] = mixing @ centre
        return out
