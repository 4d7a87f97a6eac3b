"""What spares a matrix of subjects by times: interpolation, and a basis of low rank.

A curve exp(−rΛ) is a smooth function of log r + log Λ. So it is enough to evaluate it at a few
nodes of each, however many rows and times there are.
"""

import numpy as np
from scipy import sparse

from stratcoxmiss.data import Floats, Ints

# So few values are their own nodes, and nothing is approximated.
_EXACT = 128
# Polynomials through eight nodes this far apart give a curve to about 1e-8.
_SPACING = 0.1
_STENCIL = np.arange(-3, 5)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL, increasing=True))
# exp() of a sum of two logarithms is 0, or huge, long before either passes this.
_LIMIT = 750.0


class Grid:
    """For a smooth f, ``matrix @ f(nodes)`` is ``f(values)``. The nodes rise if the values do."""

    def __init__(self, values: Floats) -> None:
        values = values.clip(-_LIMIT, _LIMIT)
        if len(values) <= _EXACT:
            self.nodes, node, weights = values, np.arange(len(values)), np.ones((len(values), 1))
        else:
            below = np.floor(values / _SPACING)
            weights = np.vander(values / _SPACING - below, len(_STENCIL), True) @ _LAGRANGE
            lowest = below.min() + _STENCIL[0]
            place = (below - lowest).astype(np.intp)
            used = np.unique(np.flatnonzero(np.bincount(place))[:, None] + _STENCIL)
            self.nodes = (used + lowest) * _SPACING
            number = np.zeros(used[-1] + 1, dtype=np.intp)
            number[used] = np.arange(len(used))
            node = number[place][:, None] + _STENCIL
        self.matrix = sparse.csr_array(
            (weights.ravel(), node.ravel(), np.arange(len(values) + 1) * weights.shape[1]),
            shape=(len(values), len(self.nodes)),
        )


def kernels(log_risk: Floats, log_cumulative: Floats) -> tuple[Floats, Floats, Floats]:
    """At each pair: the risk of the event, survival, and the risk's slope in either logarithm."""
    hazard = np.exp(np.minimum(log_risk[:, None] + log_cumulative, 700))
    survival = np.exp(-hazard)
    return -np.expm1(-hazard), survival, hazard * survival


def spread_ranks(count: int, even: int) -> Ints:
    """`even` ranks spread evenly below `count`, and more towards both ends, where jumps matter."""
    growth = 1 + 6 / even**0.5
    near = growth ** np.arange(np.log(max(count / even, 1)) / np.log(growth))
    return np.unique(np.r_[near, count - 1 - near, np.linspace(0, count - 1, even)].astype(np.intp))


def by_known_stratum(rows: Ints, stratum: Ints) -> dict[int, Ints]:
    """Split `rows` by their known stratum."""
    rows = rows[np.argsort(stratum[rows], kind="stable")]
    present, first = np.unique(stratum[rows], return_index=True)
    return dict(zip(present.tolist(), np.split(rows, first[1:]), strict=False))


def spanning_combinations(rows: Floats, tolerance: float) -> Floats:
    """A few orthonormal combinations of `rows`, which span each to that relative `tolerance`."""
    largest = np.abs(rows).max(axis=1, initial=0)
    scale = 1 / np.where(largest > 1e-290, largest, np.inf)
    scale /= np.maximum(np.linalg.norm(rows * scale[:, None], axis=1), 1)
    left, values, _ = np.linalg.svd(rows * scale[:, None], full_matrices=False)
    residuals = np.cumsum((left * values)[:, ::-1] ** 2, axis=1).max(axis=0, initial=0)
    rank = (residuals > tolerance**2).sum()
    return (left[:, :rank] / values[:rank]).T * scale
