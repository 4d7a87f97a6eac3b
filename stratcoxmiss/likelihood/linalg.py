"""Linear algebra that survives flat directions and needs no large matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from stratcoxmiss.data import Floats

Operator = Callable[[Floats], Floats]

# A batch of this many numbers stays in the processor's cache.
_BATCH = 100_000
_COLUMNS = 4096
# Curvature below this, per typical change of a covariate and per event, counts as none.
_FLAT = 1e-7


def batches(count: int, size_of_each: int, budget: int = _BATCH) -> Iterator[slice]:
    """Cut ``range(count)`` into slices that each hold about `budget` numbers."""
    step = max(budget // max(size_of_each, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def inner(left: Floats, right: Floats, weights: Floats | None = None) -> Floats:
    """``(left * weights) @ right.T`` for long rows, a few times faster by staying in the cache."""
    out = np.zeros((*left.shape[:-1], len(right)))
    for part in batches(left.shape[-1], 1, _COLUMNS):
        piece = left[..., part] if weights is None else left[..., part] * weights[part]
        out += piece @ right[:, part].T
    return out


def whitened(columns: Floats) -> Floats:
    """A constant, then uncorrelated rows of variance 1 that span the rest of `columns`."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    gram = inner(centred, centred) / columns.shape[1]
    spread = np.sqrt(np.diag(gram))
    # What varies by rounding error alone is constant.
    varies = spread > 1e-12 * np.abs(columns[:, 0]) + 1e-100
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    kept = values > 1e-10
    out = np.ones((1 + kept.sum(), columns.shape[1]))
    np.matmul((vectors[:, kept] / np.sqrt(values[kept])).T * scale, centred, out=out[1:])
    return out


class Curvature:
    """The eigen-decomposition of an information matrix of standardised coefficients."""

    def __init__(self, matrix: Floats, unit: float) -> None:
        self._scale = 1 / np.sqrt(np.maximum(np.diag(matrix), unit))
        self._values, vectors = np.linalg.eigh(matrix * self._scale * self._scale[:, None])
        self._directions = vectors.T * self._scale

    @property
    def flat(self) -> Floats:
        """Directions, one in each row, with no positive curvature."""
        return self._directions[self._values <= _FLAT]

    @property
    def indefinite(self) -> bool:
        return bool((self._values < -_FLAT).any())

    def inverse(self) -> Floats:
        """Invert on the directions that have curvature, holding the others fixed."""
        root = self.root()[self._values > _FLAT]
        return root.T @ root

    def root(self) -> Floats:
        """Directions of unit curvature; flat ones get a long but finite length."""
        return self._directions / np.sqrt(np.maximum(np.abs(self._values), 1e-13))[:, None]

    def inverse_root(self) -> Floats:
        """The matrix inverse of `root`."""
        lengths = np.sqrt(np.maximum(np.abs(self._values), 1e-13))
        return (self._directions / self._scale**2).T * lengths


@dataclass(frozen=True)
class Solved:
    """`smoothed` is the residual under the preconditioner."""

    solution: Floats
    residual: Floats
    smoothed: Floats
    definite: bool
    converged: bool


@np.errstate(all="ignore")
def conjugate_gradients(
    times: Operator,
    precondition: Operator,
    rhs: Floats,
    rtol: float,
    maxiter: int,
    atol: float = 0.0,
    smoothed: Floats | None = None,
) -> Solved:
    """Solve a symmetric system for each row of `rhs`; stop at negative curvature.

    SciPy's solver takes one right-hand side at a time and does not report negative curvature.
    Tolerances apply to the residual's norm under the preconditioner. A caller who has
    ``precondition(rhs)`` already passes it as `smoothed`.
    """
    solution, residual = np.zeros_like(rhs), rhs.copy()
    smoothed = precondition(residual) if smoothed is None else smoothed
    direction = smoothed.copy()
    energy = _dot(residual, direction)
    target = np.maximum(rtol**2 * energy, atol**2)
    for _ in range(maxiter):
        active = energy > target
        if not active.any():
            break
        image = times(direction)
        curvature = _dot(direction, image)
        if not (curvature[active] > 0).all():
            return Solved(solution, residual, smoothed, definite=False, converged=False)
        length = np.divide(energy, curvature, out=np.zeros_like(energy), where=active)
        solution += length * direction
        image *= length
        residual -= image
        smoothed = precondition(residual)
        energy, previous = _dot(residual, smoothed), energy
        direction *= np.divide(energy, previous, out=np.zeros_like(energy), where=active)
        direction += smoothed
    converged = bool((energy <= target).all())
    return Solved(solution, residual, smoothed, definite=True, converged=converged)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)[:, None]
