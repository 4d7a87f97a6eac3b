"""Standardised covariates, and the way from their coefficients back to the user's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from stratcoxmiss.data import Bools, Floats, Ints, Rows
from stratcoxmiss.likelihood.covariates import Covariates
from stratcoxmiss.likelihood.links import Link

# Medians come from about this many evenly spaced rows; any central value serves.
_ROWS_FOR_MEDIANS = 2000


@dataclass(frozen=True)
class Standardiser:
    """The map ``mixing @ (x − centre)``, under which a typical covariate value is of size 1.

    `scale` is each column's typical distance from its centre, and `reach` its largest.
    """

    centre: Floats
    scale: Floats
    reach: Floats
    mixing: Floats

    def __call__(self, exog: Floats) -> Floats:
        """Take (rows, columns) to standardised (columns, rows)."""
        return self.mixing @ (exog.T - self.centre[:, None])

    @classmethod
    def of(cls, exog: Floats, *, centred: bool) -> "Standardiser":
        """Measure `exog`. Unless `centred`, only a constant column may absorb a shift."""
        columns = exog.T
        some, centre = _thin(columns), _medians(columns)
        low, high = columns.min(axis=1), columns.max(axis=1)
        constant = np.flatnonzero((low == high) & (low != 0))[: 0 if centred else 1]
        centre[constant] = 0
        if not centred and not constant.size:
            centre[:] = 0
        distance = np.abs(some - centre[:, None])
        reach = np.maximum(high - centre, centre - low)
        scale = np.array([_typical(*pair) for pair in zip(distance, reach, strict=True)])

        mixing = np.diag(1 / scale)
        if len(scale) > 1 and not _well_conditioned(mixing @ (some - centre[:, None])):
            mixing = _decorrelation(mixing @ (columns - centre[:, None])) @ mixing
        if constant.size:
            mixing[:, constant[0]] -= mixing @ centre / low[constant[0]]
            centre[:] = 0
        return cls(centre, scale, reach, mixing)


def _thin(columns: Floats) -> Floats:
    return columns[:, :: max(columns.shape[1] // _ROWS_FOR_MEDIANS, 1)]


def _medians(columns: Floats) -> Floats:
    """One outlier would move a mean far from every other row."""
    some = _thin(columns)
    return np.sort(some, axis=1)[:, some.shape[1] // 2]


def _typical(distance: Floats, fallback: float) -> float:
    distance = np.sort(distance[distance > 0])
    return distance[(len(distance) - 1) // 2] if distance.size else fallback or 1.0


def _without_outliers(columns: Floats) -> Floats:
    return columns[:, np.abs(columns).max(axis=0) < 1e3]


def _well_conditioned(columns: Floats) -> bool:
    kept = _without_outliers(columns)
    gram = kept @ kept.T
    norm = np.sqrt(np.diag(gram))
    return bool(norm.all() and np.linalg.eigvalsh(gram / norm / norm[:, None])[0] > 1e-3)


def _decorrelation(columns: Floats) -> Floats:
    """Whiten nearly collinear columns, such as a year and its square, lest they seem flat."""
    kept = _without_outliers(columns)
    if kept.shape[1] < len(kept):
        return np.eye(len(columns))
    triangle = np.asarray(np.linalg.qr(kept.T, mode="r"))
    norm = np.linalg.norm(triangle, axis=0)
    if (np.abs(np.diag(triangle)) <= 1e-11 * norm).any():
        return np.eye(len(columns))
    return solve_triangular(triangle.T / norm[:, None], np.eye(len(norm)), lower=True)


def _under_some_label(rows: Rows, shift: Floats) -> Floats:
    """Each row's covariates under its own label; the unlabelled take the labels in turn."""
    label = np.where(
        rows.labelled, rows.allowed.argmax(axis=1), np.arange(len(rows)) % rows.n_strata
    )
    out = np.empty((len(rows), rows.n_hazard), order="F")
    for k, own_shift in enumerate(np.broadcast_to(shift, (rows.n_strata, rows.n_hazard))):
        np.subtract(rows.exog_under(k), own_shift, out=out, where=(label == k)[:, None])
    return out


@dataclass(frozen=True)
class Scaling:
    """How the user's covariates and coefficients relate to the standardised ones, θ.

    Attributes
    ----------
    anchor : (1 or K, p)
        The typical hazard covariates at which each stratum's jumps are held.
    n_nuisance : int
        How many elements at the end of θ belong to a labelling model, and are not reported.
    """

    hazard: Standardiser
    strata: Standardiser
    anchor: Floats
    offset: float
    link: Link
    n_nuisance: int = 0

    @classmethod
    def of(cls, rows: Rows, link: Link, one_baseline: bool, n_nuisance: int) -> "Scaling":
        exog, shift = rows.exog, np.zeros((1, rows.n_hazard))
        if rows.loadings is not None:
            if not one_baseline:
                # A stratum's own baseline absorbs a shift, however large, of its own covariates.
                shift = rows.loadings @ _medians(exog.T)
            exog = _under_some_label(rows, shift)
        hazard = Standardiser.of(exog, centred=True)
        return cls(
            hazard,
            Standardiser.of(rows.exog_strata, centred=link.ordered),
            shift + hazard.centre,
            0.0 if rows.offset is None else float(np.median(rows.offset)),
            link,
            n_nuisance,
        )

    def covariates(self, rows: Rows) -> Covariates:
        if rows.loadings is None:
            return Covariates(self.hazard(rows.exog))
        middle = _medians(rows.exog.T)
        columns = np.ones((len(middle) + 1, len(rows)))
        np.subtract(rows.exog.T, middle[:, None], out=columns[:-1])
        constant = rows.loadings @ middle - self.anchor
        return Covariates(columns, self.hazard.mixing @ np.dstack([rows.loadings, constant]))

    @property
    def n_hazard(self) -> int:
        return len(self.hazard.centre)

    @property
    def n_reported(self) -> int:
        return len(self.units)

    @cached_property
    def to_original(self) -> Floats:
        """The matrix that takes standardised coefficients to the user's."""
        gamma = self.link.to_original(self.strata.mixing, self.strata.centre)
        size = self.n_reported
        square = block_diag(self.hazard.mixing.T, gamma)[:size, :size]
        return np.hstack([square, np.zeros((size, self.n_nuisance))])

    @cached_property
    def from_original(self) -> Floats:
        """The way back, which puts the nuisance coefficients at zero."""
        square = self.to_original[:, : self.n_reported]
        inverse = np.linalg.inv(square * self.units[:, None]) * self.units
        return np.vstack([inverse, np.zeros((self.n_nuisance, self.n_reported))])

    def span(self, chosen: Bools | Ints) -> Floats:
        """Orthonormal directions of θ: the user's `chosen` coefficients, and any nuisance."""
        directions = self.from_original[:, chosen] / self.units[chosen]
        nuisance = np.eye(len(directions))[self.n_reported :]
        return np.vstack([np.linalg.qr(directions)[0].T, nuisance])

    @cached_property
    def units(self) -> Floats:
        """The typical size of the covariate that each of the user's coefficients multiplies."""
        scale = np.append(self.strata.scale, 1.0)
        return np.append(self.hazard.scale, scale[self.link.columns(len(self.strata.scale))])

    def moved_by(self, directions: Floats) -> Bools:
        """Which of the user's coefficients change along any of the standardised `directions`."""
        change = np.abs(directions @ self.to_original.T) * self.units
        return (change > 1e-3 * np.abs(directions).max(axis=1, keepdims=True, initial=0)).any(
            axis=0
        )
