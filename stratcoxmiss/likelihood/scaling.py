"""Standardised covariates, and the way from their coefficients back to the user's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from stratcoxmiss.data import Bar, Bools, Floats, Ints, Rows
from stratcoxmiss.likelihood.covariates import Covariates
from stratcoxmiss.likelihood.links import Link

# Medians come from about this many evenly spaced rows; any central value serves.
_ROWS_FOR_MEDIANS = 2000
# Known strata this far apart in a column, for its spread within them, each get their own centre.
_APART = 20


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
        centred, scales = exog.T - self.centre[:, None], np.diag(self.mixing)
        if np.count_nonzero(self.mixing) > len(scales):
            return self.mixing @ centred
        return np.multiply(centred, scales[:, None], order="C")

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
    if not distance.size:
        return fallback or 1.0
    # A column that is zero in half the rows, as a spline's is, may have a median just beside it.
    last = len(distance) - 1
    return max(distance[last // 2], distance[last * 4 // 5] / 10)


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
class Shift:
    """What each known stratum takes off the columns of `exog`, (known strata, m).

    Its baselines absorb that. One centre for all would leave a year crossed with the strata, or
    with the causes, thousands from zero in some, where its relative risk overflows.
    """

    values: Floats
    one_baseline: bool

    @classmethod
    def of(cls, rows: Rows, one_baseline: bool) -> "Shift | None":
        if (stratum := rows.known_stratum) is None:
            return None
        count, place = np.bincount(stratum), np.argsort(stratum, kind="stable")
        # The median of three rows is as good a centre as any, and survives an outlier.
        three = count.cumsum() - count + (count - 1) * np.arange(3)[:, None] // 2
        values = np.median(rows.exog[place[three.clip(0, len(place) - 1)]], axis=0)
        some = slice(None, None, max(len(rows) // _ROWS_FOR_MEDIANS, 1))
        within = np.abs(rows.exog[some] - values[stratum[some]]).T
        spread = np.array([_typical(distance, np.inf) for distance in within])
        apart = np.ptp(values[count > 0], axis=0) > _APART * spread
        return cls(values * apart, one_baseline) if apart.any() else None

    def __call__(self, rows: Rows) -> Rows:
        own = self.values[rows.known_strata]
        if rows.loadings is None or not self.one_baseline:
            return replace(rows, exog=rows.exog - own)
        # One baseline absorbs only what is the same under every label, so the rest is put back.
        rest = rows.loadings - rows.loadings[0]
        kept = rest.any(axis=(0, 1)) & self.values.any(axis=0)
        exog = np.hstack([rows.exog - own, own[:, kept]])
        return replace(rows, exog=exog, loadings=np.dstack([rows.loadings, rest[..., kept]]))

    def of_covariates(self, loadings: Floats | None) -> Floats:
        """The shift of the covariates themselves, (known strata, 1 or K, p)."""
        if loadings is None:
            return self.values[:, None]
        return np.einsum(
            "kpm,sm->skp", loadings[:1] if self.one_baseline else loadings, self.values
        )


@dataclass(frozen=True)
class Scaling:
    """How the user's covariates and coefficients relate to the standardised ones, θ.

    Attributes
    ----------
    anchor : (1 or K, p)
        The typical hazard covariates at which each stratum's jumps are held, after any `shift`.
    chain
        For each bar, what standardises its covariates, the spread of a number itself, and
        the count of a factor's levels.
    n_nuisance : int
        How many elements at the end of θ belong to a labelling model, and are not reported.
    """

    hazard: Standardiser
    strata: Standardiser
    anchor: Floats
    offset: float
    link: Link
    shift: Shift | None = None
    chain: tuple[tuple[Standardiser, float, int], ...] = ()
    n_nuisance: int = 0

    @classmethod
    def of(cls, rows: Rows, link: Link, one_baseline: bool) -> "Scaling":
        by_stratum = Shift.of(rows, one_baseline)
        rows = by_stratum(rows) if by_stratum else rows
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
            by_stratum,
            tuple(
                (
                    Standardiser.of(bar.exog, centred=False),
                    1.0 if bar.n_levels else float(bar.value.std()) or 1.0,
                    bar.n_levels,
                )
                for bar in rows.chain
            ),
        )

    def bars(self, rows: Rows) -> list[Bar]:
        pairs = zip(rows.chain, self.chain, strict=True)
        return [replace(bar, exog=spread * own(bar.exog).T) for bar, (own, spread, _) in pairs]

    def covariates(self, rows: Rows) -> Covariates:
        rows = self.shift(rows) if self.shift else rows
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
        blocks = [self.hazard.mixing.T, gamma]
        for own, spread, n_levels in self.chain:
            blocks += (
                [own.mixing.T] * (n_levels - 1) if n_levels else [spread * own.mixing.T, np.eye(1)]
            )
        square = block_diag(*blocks)[: self.n_reported, : self.n_reported]
        return np.pad(square, ((0, 0), (0, self.n_nuisance)))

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
        units = [self.hazard.scale, scale[self.link.columns(len(self.strata.scale))]]
        for own, spread, n_levels in self.chain:
            units += [own.scale] * (n_levels - 1) if n_levels else [own.scale / spread, np.ones(1)]
        return np.concatenate(units)

    def moved_by(self, directions: Floats) -> Bools:
        """Which of the user's coefficients change along any of the standardised `directions`."""
        change = np.abs(directions @ self.to_original.T) * self.units
        return (change > 1e-3 * np.abs(directions).max(axis=1, keepdims=True, initial=0)).any(
            axis=0
        )
