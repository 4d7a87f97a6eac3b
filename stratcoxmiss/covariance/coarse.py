"""The baselines' variance at every time at once, for the cost of about two hundred products.

With the increments first and the free relative hazards second, I_hh = [[D − M, B'], [B, E]], where
D is diagonal. B and E take one product for each relative hazard. M couples the increments only
through their running sums, so its eigenvalues fall quickly: a product for each of a few groups of
neighbouring jumps, Z, gives Nyström's approximation M ≈ MZ (Z'MZ)⁻¹ Z'M. Woodbury's identity and a
Schur complement then give

    I_hh⁻¹ ≈ D⁻¹ + F'F

with a row of F for each group and each relative hazard. To save memory, F is held constant over
narrow bins of jumps. All this is exact when each group is one jump, as on small data, and when no
label is missing, where F has no rows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import Intervals, pick, sum_by

# A known stratum with no more jumps than this gets a group for each.
_EXACT_JUMPS = 200
# Otherwise a group holds at most 1/_EVEN_GROUPS of the jumps, and less towards both ends of
# follow-up, where jumps are large: there groups grow by the factor exp(1/_TAIL_GROUPS).
_EVEN_GROUPS = 16
_TAIL_GROUPS = 3
_BINS_PER_GROUP = 100


class CoarseInverse:
    """The approximate inverse of I_hh. Known strata that do not interact share the rows of F."""

    def __init__(self, information: Information) -> None:
        self._information = information
        if not information.has_missing:
            self._factors = np.empty((0, 0))
            return
        timeline, state = information.timeline, information.state
        bins, bin_group, bin_stratum = _bins(information)
        n_bins, free = len(bin_group), state.free_relatives.ravel()
        hazard_stratum = np.tile(
            timeline.when.known_stratum[timeline.window_start], len(state.relative)
        )[free]
        # The causes of one known stratum are joined by its subjects' gaps, and all may be by rows.
        data, settings = state.sample.data, state.sample.settings
        n_apart = settings.n_known_per_cause
        joined = replace(data, known_stratum=data.known_strata % n_apart).labels_join_known_strata
        self._n_apart = 1 if joined else n_apart
        stratum = np.append(bin_stratum, hazard_stratum) % self._n_apart
        # A last, spare coordinate stays zero and serves the relative hazards that are not
        # parameters.
        self._coordinate = np.append(bins, np.where(free, n_bins + free.cumsum() - 1, len(stratum)))
        self._stratum = np.append(stratum, 0)
        order = np.argsort(stratum, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)

        # Each coordinate's probe, numbered within its known stratum: the groups, then the relative
        # hazards.
        group = np.append(bin_group, bin_group.max() + 1 + np.arange(len(hazard_stratum)))
        probe = np.full(len(stratum) + 1, -1)
        for own in members:
            probe[own] = np.unique(group[own], return_inverse=True)[1]
        images = self._images(probe)
        diagonal = sum_by(bins, information.complete.diagonal, n_bins)
        self._factors = np.zeros_like(images)
        for own in members:
            count, own_bins = probe[own].max() + 1, own[own < n_bins]
            self._factors[:count, own] = _factors(
                images[:count, own], diagonal[own_bins], probe[own_bins]
            )

    def _images(self, probe: Ints) -> Floats:
        """I_hh times the indicator of each probe, summed within coordinates."""
        numbers, of_parameter = np.arange(probe.max() + 1), probe[self._coordinate]
        images = np.empty((len(numbers), len(probe)))
        for batch in batches(len(numbers), self._information.cost):
            indicators = (of_parameter == numbers[batch, None]).astype(float)
            image = self._information.times_baseline(indicators)
            images[batch] = sum_by(self._coordinate, image, len(probe))
        return images

    def solve(self, rhs: Floats) -> Floats:
        """Multiply one vector by the inverse."""
        increments, relatives = self._information.timeline.split(rhs)
        out = np.append(increments / self._information.complete.diagonal, np.zeros(relatives.size))
        if self._factors.size:
            binned = sum_by(self._coordinate, rhs, len(self._stratum))
            if self._stratum.any():
                totals = sum_by(self._stratum, self._factors * binned, self._stratum.max() + 1)
                binned = np.einsum("rc,rc->c", self._factors, pick(totals, self._stratum))
            else:
                binned = self._factors @ binned @ self._factors
            out += binned[self._coordinate]
        return out

    def rows(self, known_strata: Ints) -> Iterator[Floats]:
        """The rows of F that belong to these known strata, each on its own."""
        for stratum in np.unique(known_strata % self._n_apart) if self._factors.size else ():
            for row in self._factors * (self._stratum == stratum):
                if row.any():
                    yield row[self._coordinate]

    def cumulative(self, until: Intervals) -> Floats:
        """The (T, K, K) covariances of the cumulative hazards, with θ held fixed."""
        state = self._information.state
        scaled = state.jumps / self._information.complete.diagonal
        squares = until.exact_over(2 * state.log_range)
        out = np.stack([squares.over_exposure(scaled * jumps).T for jumps in state.jumps], axis=1)
        for batch in batches(len(self._factors), state.jumps.size, 2_000_000):
            factors = self._factors[batch]
            change = np.empty((len(factors), len(state.jumps), len(until.stop)))
            for part in batches(len(factors), state.jumps.size):
                change[part] = state.cumulative_change(
                    until, factors[part].take(self._coordinate, axis=1)
                )
            out += np.einsum("rkt,rlt->klt", change, change).transpose(2, 0, 1)
        return out


def _bins(information: Information) -> tuple[Ints, Ints, Ints]:
    """Each jump's bin, within its window and its set of strata; each bin's group and stratum."""
    timeline, stratum = information.timeline, information.timeline.when.known_stratum
    start = timeline.when.stratum_start[stratum]
    count = timeline.when.stratum_start[stratum + 1] - start
    rank = np.arange(timeline.n_jumps) - start
    stretched = _EVEN_GROUPS * rank / count + _TAIL_GROUPS * np.log((rank + 1) / (count - rank))
    place = np.floor(_BINS_PER_GROUP * np.where(count > _EXACT_JUMPS, stretched, rank))
    # Windows of a single time are too many to be kept apart, and need not be.
    long = timeline.over_windows(np.ones(timeline.n_jumps)) > 1
    window = np.where(long & timeline.pooled, np.arange(len(long)), -1)[timeline.window]
    jumping = information.state.jumps > 0
    kind = np.where(jumping.sum(axis=0) > 1, len(jumping), jumping.argmax(axis=0))

    def runs(*keys: Floats | Ints) -> Ints:
        new = (np.diff([stratum, *keys]) != 0).any(axis=0)
        return np.append(0, new.cumsum()) * (len(jumping) + 1) + kind

    _, example, bins = np.unique(runs(place, window), return_index=True, return_inverse=True)
    return bins, runs(place // _BINS_PER_GROUP)[example], stratum[example]


def _factors(images: Floats, diagonal: Floats, group: Ints) -> Floats:
    """F for one stratum, from the images of its groups and relatives; NaN if I_hh is indefinite."""
    n_groups, n_bins = group.max() + 1, len(diagonal)
    indicators = group == np.arange(n_groups)[:, None]
    missing = indicators * diagonal - images[:n_groups, :n_bins]
    scale = 1 / np.sqrt(indicators @ diagonal)
    values, vectors = np.linalg.eigh(missing @ indicators.T * scale * scale[:, None])
    # M ≈ root' root, less the directions in which it is no more than rounding error.
    root = (vectors / np.sqrt(np.where(values > 1e-11, values, np.inf))).T * scale @ missing
    of_increments = _inverse_root(np.eye(n_groups) - root / diagonal @ root.T) @ root / diagonal

    cross, block = images[n_groups:, :n_bins], images[n_groups:, n_bins:]
    solved = cross / diagonal + cross @ of_increments.T @ of_increments
    of_relatives = _inverse_root(block - solved @ cross.T) @ np.hstack(
        [-solved, np.eye(len(block))]
    )
    return np.vstack([np.pad(of_increments, ((0, 0), (0, len(block)))), of_relatives])


def _inverse_root(matrix: Floats) -> Floats:
    """Rows whose outer products add up to the inverse; NaN if the matrix is indefinite."""
    if np.isfinite(matrix).all() and (np.diag(matrix) > 0).all():
        scale = 1 / np.sqrt(np.diag(matrix))
        values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        if not (values < -1e-9).any():
            return (vectors / np.sqrt(np.maximum(values, 1e-12))).T * scale
    return np.full_like(matrix, np.nan)
