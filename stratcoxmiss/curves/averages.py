"""A weighted mean of survival curves, and its gradient.

Every curve is interpolated from those at a few nodes of log risk, so the rows are summed once, onto
the nodes, and the cost is that of the rows plus that of the times.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from stratcoxmiss.curves.grid import Grid, kernels, spanning_combinations
from stratcoxmiss.curves.mixtures import Mixtures, Steps
from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.likelihood.linalg import batches

# The share of the rows' own terms that their basis may leave out.
_RESIDUAL = 3e-3
_MAX_CELLS = 30_000_000


@dataclass(frozen=True)
class Sampled:
    """Says that rows are these of the fit's subjects, and so are themselves a random sample."""

    subjects: Ints
    n_subjects: int


class Parts:
    """The mean of the curves of `mixtures`, each a sum of a part for each label.

    Parameters
    ----------
    weights : (rows,)
    counted : (K,), optional
        1 for the labels whose parts are kept, which gives the mean within those labels.
    strata : (K,), optional
        The stratum whose curve each label's part follows; by default its own.
    sampled : Sampled, optional
        Without it the rows are taken as fixed.
    """

    def __init__(
        self,
        mixtures: Mixtures,
        weights: Floats,
        counted: Floats | None = None,
        strata: Ints | None = None,
        sampled: Sampled | None = None,
    ) -> None:
        self.mixtures, self.sampled, self._weights = mixtures, sampled, weights
        self.predictor, n_strata = mixtures.predictor, len(mixtures.shares)
        self.strata = np.arange(n_strata) if strata is None else strata
        self.known_strata, self._place = np.unique(
            mixtures.known_stratum.clip(0), return_inverse=True
        )
        mass = mixtures.shares * weights * (1 if counted is None else counted[:, None])
        mass = np.where(mixtures.complete, mass, 0)
        self.complete = bool(mixtures.complete.all() and mass.any())
        self.share = mass / (mass.sum() or 1)

    def known(self, times: Floats) -> Bools:
        followed = self.predictor.is_followed(self.known_strata[:, None], times)
        return np.asarray(followed.all(axis=0) & self.complete)

    def through_shares(self, by_share: Floats) -> tuple[Floats, Floats | None]:
        """What depends on the rows one by one, for each part's centred value times its share.

        That is the gradient in the jumps through the shares, and each sampled subject's own term.
        """
        mixtures, jumps = self.mixtures, np.zeros((len(by_share), *self.predictor.jumps.shape))
        by_passed = mixtures.by_passed(slice(None), by_share)
        for (_, until), by in zip(mixtures.passed, by_passed, strict=True):
            jumps += until.exact_over(50).over_at_risk(by)
        if self.sampled is None:
            return jumps, None
        terms = np.zeros((len(by_share), self.sampled.n_subjects))
        terms[:, self.sampled.subjects] = by_share.sum(axis=1) / self._weights
        return jumps, terms


class Average(Parts):
    """The parts of one cause's curves, summed onto nodes of log risk."""

    def __init__(self, mixtures: Mixtures, *weighing: Any) -> None:
        super().__init__(mixtures, *weighing)
        mass, stratum, n_strata = self.share, self._place, len(self.share)
        # A part is a row under a label. `_onto` adds the parts up at the nodes of each baseline.
        row, label = np.nonzero(mass.T)
        grid = Grid(mixtures.log_risk[self.strata[label], row])
        self.nodes, stencil = grid.nodes, grid.matrix
        self.shape = (len(self.known_strata), n_strata, len(self.nodes))
        width = np.diff(stencil.indptr)
        baseline = stratum[row] * n_strata + self.strata[label]
        self._onto = sparse.csr_array(
            (
                stencil.data * mass[label, row].repeat(width),
                stencil.indices + (baseline * len(self.nodes)).repeat(width),
                np.append(0, np.cumsum((mass.T != 0) * width.max(initial=0))),
            ),
            shape=(mass.size, np.prod(self.shape)),
        )
        self.mass = self._onto.sum(axis=0).reshape(self.shape)
        self.spread = np.sqrt(abs(self._onto).sum(axis=0)).reshape(self.shape)

    @cached_property
    def changes(self) -> Floats:
        """The masses' derivatives in (β, γ): through the parts' risks, and through their shares."""
        n_params, n_strata = len(self.predictor.params), len(self.strata)
        through_risk, through_share = totals = np.zeros((2, *self.shape, n_params))
        for batch in batches(len(self._weights), n_strata * n_params, 500_000):
            onto = self._onto[batch.start * n_strata : batch.stop * n_strata].T
            of_risk, of_share = self.mixtures.changes(batch)
            of_risk = of_risk[:, self.strata % of_risk.shape[1]]
            for total, change in (
                (through_risk[..., : len(of_risk)], of_risk),
                (through_share[..., n_params - len(of_share) :], of_share),
            ):
                total += (onto @ change.T.reshape(onto.shape[1], len(change))).reshape(total.shape)
        return totals

    def at_parts(self, profiles: Floats) -> Floats:
        """From values at the nodes, (L, nodes), to each part's times its mass, (L, K, rows)."""
        return (self._onto @ profiles.T).reshape(*self.mixtures.shares.shape[::-1], len(profiles)).T

    def by_params(self, profiles: Floats, slopes: Floats) -> Floats:
        """The gradient in (β, γ) of a few profiles, without the cost of `changes`."""
        by_risk = np.zeros((len(slopes), *self.mixtures.shares.shape))
        for stratum, part in zip(self.strata, self.at_parts(slopes).swapaxes(0, 1), strict=True):
            by_risk[:, stratum] += part
        return self.mixtures.pull_sums(by_risk, self.at_parts(profiles))


class Risk:
    """One less an average curve at `times` or, with `area`, its mean from the start to then.

    Attributes
    ----------
    value, survival : (times,)
        The second is one less the first, but accurate when it is tiny.
    steps, by_step : dict
        For each known stratum, its `Steps` and the derivatives in Λ on them, (K, steps).
    """

    @np.errstate(all="ignore")
    def __init__(self, average: Average, times: Floats, *, area: bool = False) -> None:
        predictor, start = average.predictor, average.mixtures.start
        if len(times) * np.prod(average.shape[:2]) > _MAX_CELLS:
            raise ValueError(
                f"{len(times):,} times in each of {len(average.known_strata):,} strata are too "
                "many. Choose some with times=."
            )
        self.average, self.times, self.area, self.start = average, times, area, max(start, 0)
        self.known = average.known(times)
        self.steps: dict[int, Steps] = {}
        self.by_step: dict[int, Floats] = {}
        self._parts: list[tuple[int, int, Steps, Grid, Floats, Floats]] = []
        totals = np.zeros((len(times), 2))
        for c, stratum in enumerate(average.known_strata.tolist()):
            steps = self.steps[stratum] = Steps(predictor, stratum, start, times, area=area)
            self.by_step[stratum] = np.zeros_like(steps.cumulative)
            on_steps = np.zeros((steps.matrix.shape[1], totals.shape[1]))
            for k in np.flatnonzero(average.spread[c].any(axis=1)).tolist():
                grid, mass = Grid(steps.log_cumulative[k]), average.mass[c, k]
                failure, survival, slope = kernels(average.nodes, grid.nodes)
                on_steps += grid.matrix @ np.c_[mass @ failure, mass @ survival]
                self.by_step[stratum][k] = grid.matrix @ (mass @ slope) * steps.per_unit[k]
                self._parts.append((c, k, steps, grid, failure, slope))
            totals += steps.matrix @ on_steps
        self._value = totals[:, 0]
        self.value, self.survival = np.where(self.known, totals.T.clip(0, 1), np.nan)

    @cached_property
    @np.errstate(all="ignore")
    def by_params(self) -> Floats:
        """The gradient in (β, γ) at every time, (P, times)."""
        through_risk, through_share = self.average.changes
        # The weights are scaled to add up to 1, whatever the shares do.
        out = -np.outer(self._value, through_share.sum(axis=(0, 1, 2)))
        for c, k, steps, grid, failure, slope in self._parts:
            at_nodes = slope.T @ through_risk[c, k] + failure.T @ through_share[c, k]
            out += steps.matrix @ (grid.matrix @ at_nodes)
        return out.T

    def _profiles(self, chosen: Ints) -> Floats:
        """At the `chosen` times: each node's risk less the mean, and its slope in log risk."""
        value = self._value[chosen]
        out = np.zeros((2, len(value), *self.average.shape))
        for c, k, steps, grid, failure, slope in self._parts:
            onto = steps.matrix[chosen] @ grid.matrix
            out[:, :, c, k] = onto @ failure.T - value[:, None], onto @ slope.T
        return out.reshape(2, len(value), -1)

    def in_full(self, batch: Ints) -> tuple[Floats, Floats, Floats | None]:
        """For some times, the whole gradient in (β, γ) and the jumps; the subjects' own terms."""
        profiles, slopes = self._profiles(batch)
        jumps, terms = self.average.through_shares(self.average.at_parts(profiles))
        for stratum, steps in self.steps.items():
            steps.add_by_jump(jumps, steps.matrix[batch].toarray()[:, None] * self.by_step[stratum])
        return self.average.by_params(profiles, slopes), jumps, terms

    def in_basis(self) -> tuple[Floats, Floats, Floats | None]:
        """`through_shares` of a few profiles, after how much of each there is at every time.

        The profile changes slowly, so some times spread over follow-up span it at all of them.
        """
        spread, last = self.average.spread, max(self.known.sum() - 1, 1)
        early = np.geomspace(1, last, 25)
        chosen = np.unique(np.r_[0, early, last - early, np.linspace(0, last, 50)].astype(np.intp))
        profiles = self._profiles(chosen)[0]
        basis = spanning_combinations(profiles * spread.ravel(), _RESIDUAL) @ profiles
        dual = basis.reshape(-1, *spread.shape) * spread**2
        loads = -np.outer(self._value, dual.sum(axis=(1, 2, 3)))
        for c, k, steps, grid, failure, _ in self._parts:
            loads += steps.matrix @ (grid.matrix @ (dual[:, c, k] @ failure).T)
        return loads.T, *self.average.through_shares(self.average.at_parts(basis))
