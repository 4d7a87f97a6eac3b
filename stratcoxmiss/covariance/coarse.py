"""The baselines' variance at every time at once, for the cost of a few hundred products.

The missing information couples the jumps only through their running sums, so it is nearly
constant over neighbouring jumps. Let Z hold an indicator for each bin of neighbouring sizes and
for each free ratio, and let D be the diagonal complete-data block of the sizes. Then

    I_hh⁻¹ ≈ D⁻¹ + Z [(Z' I_hh Z)⁻¹ − (Z' D Z)⁻¹] Z'

where the last inverse is over the bins alone. This is exact when each bin holds one jump, as on
small data, and when no label is missing, where the bracket is zero.
"""

import numpy as np

from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.likelihood.risksets import Intervals, sum_by

# A centre with no more jumps than this gets a bin for each.
_EXACT_JUMPS = 200
# Otherwise a bin holds at most 1/_EVEN_BINS of the jumps, and less towards both ends of
# follow-up, where jumps are large: there bins grow by the factor exp(1/_TAIL_BINS).
_EVEN_BINS = 30
_TAIL_BINS = 4


class CoarseInverse:
    """The two-level inverse of I_hh."""

    def __init__(self, information: Information) -> None:
        self._information = information
        if not information.has_missing:
            self._factors = np.empty((0, 0))
            return
        timeline, state = information.timeline, information.state
        bins, bin_centre = _bins(information)
        free = state.free_ratios.ravel()
        ratio_centre = np.tile(timeline.when.centre[timeline.window_start], len(state.ratio))[free]
        centre = np.append(bin_centre, ratio_centre)
        # A last, spare coordinate stays zero and serves the ratios that are not parameters.
        self._coordinate = np.append(
            bins, np.where(free, len(bin_centre) + free.cumsum() - 1, len(centre))
        )
        order = np.argsort(centre, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(centre[order])) + 1)

        reduced = self._reduce(members, len(centre) + 1)
        totals = np.bincount(bins, information.complete.diagonal, len(centre))
        within = np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)
        self._factors = np.zeros_like(reduced)
        for own in members:
            self._factors[: len(own), own] = _root_of_excess(reduced[: len(own), own], within[own])

    def _reduce(self, members: list[Ints], size: int) -> Floats:
        """Z' I_hh Z. Centres do not interact, so each product probes a coordinate of every one."""
        probes = np.zeros((max(map(len, members)), size))
        for own in members:
            probes[np.arange(len(own)), own] = 1
        for batch in batches(len(probes), self._information.cost):
            image = self._information.times_baseline(probes[batch].take(self._coordinate, axis=1))
            probes[batch] = sum_by(self._coordinate, image, size)
        return probes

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


def _bins(information: Information) -> tuple[Ints, Ints]:
    """Give each jump a bin within its window and its set of strata; give each bin's centre."""
    timeline = information.timeline
    start = timeline.when.centre_start[timeline.when.centre]
    count = timeline.when.centre_start[timeline.when.centre + 1] - start
    rank = np.arange(timeline.n_jumps) - start
    stretched = _EVEN_BINS * rank / count + _TAIL_BINS * np.log((rank + 1) / (count - rank))
    stretch = np.where(count > _EXACT_JUMPS, np.floor(stretched), rank)
    # Windows of a single time are too many to be kept apart, and need not be.
    long = timeline.over_windows(np.ones(timeline.n_jumps)) > 1
    window = np.where(long & timeline.pooled, np.arange(len(long)), -1)[timeline.window]
    new = (np.diff(stretch) != 0) | (np.diff(window) != 0) | (np.diff(timeline.when.centre) != 0)
    jumping = information.state.jumps > 0
    kind = np.where(jumping.sum(axis=0) > 1, len(jumping), jumping.argmax(axis=0))
    key = np.append(0, new.cumsum()) * (len(jumping) + 1) + kind
    _, example, bins = np.unique(key, return_index=True, return_inverse=True)
    return bins, timeline.when.centre[example]


def _root_of_excess(reduced: Floats, within: Floats) -> Floats:
    """Rows whose outer products add up to ``inv(reduced) − diag(within)``; NaN if indefinite."""
    scale = 1 / np.sqrt(np.abs(np.diag(reduced)))
    values, vectors = np.linalg.eigh(reduced * scale * scale[:, None])
    if values[0] < -1e-9:
        return np.full_like(reduced, np.nan)
    excess = (vectors / np.maximum(values, 1e-12)) @ vectors.T - np.diag(within / scale**2)
    values, vectors = np.linalg.eigh(excess)
    return np.sqrt(values.clip(0))[:, None] * vectors.T * scale
