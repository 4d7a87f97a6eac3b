"""Copies of the subjects with gaps, one for each level of a factor and each node of a number."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stratcoxmiss.data import Bools, Floats, Ints, Rows
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.chain import Normal, densities
from stratcoxmiss.likelihood.links import Link
from stratcoxmiss.likelihood.quadrature import FEWEST_POINTS, count_points, rule

MAX_COPIES = 20_000_000
# An axis gets this many more points for each unit by which the log hazard or log odds spreads
# along it, and none below `_LEVEL`.
_POINTS_PER_UNIT = 8
_LEVEL = 0.05
# A curved term is taken to spread this much along its own variable, whatever its slope.
_CURVATURE = 0.4


class Filler(Protocol):
    """Evaluates a model's terms at other values of its modelled variables.

    `names` and `curved` run over the bars: the second says that some term is not linear in it.
    """

    @property
    def names(self) -> list[str]: ...
    @property
    def curved(self) -> Bools: ...

    def __call__(self, source: Ints, values: Floats) -> Rows:
        """The rows at `source`, with these values, (rows, bars), in place of their own."""


class TooManyCopiesError(DataError):
    """The gaps need more than `MAX_COPIES` rows."""


@dataclass(frozen=True)
class Copies:
    """Each copy's subject, in rising order; its values, (copies, bars); and its log weight."""

    subject: Ints
    values: Floats
    log_weight: Floats

    def rows(self, subject_of_row: Ints) -> tuple[Ints, Ints, Ints]:
        """Repeat rows for their subjects' copies: each new row's source, copy, and its number."""
        count = np.bincount(self.subject)
        source, number = repeats(count[subject_of_row])
        return source, (count.cumsum() - count)[subject_of_row[source]] + number, number


def repeats(counts: Ints) -> tuple[Ints, Ints]:
    """Repeat each position so many times, and number its repeats from 0."""
    source = np.arange(len(counts)).repeat(counts)
    return source, np.arange(len(source)) - (counts.cumsum() - counts)[source]


class Placement:
    """Where the nodes go: by the normal law of a subject's missing numbers, given the rest.

    The chain is made linear about that law's mean. The axes are then turned so that the first is
    the one along which the hazards and the factors' odds change most.

    Parameters
    ----------
    rows, first_rows
        The subjects, a row for each; and those rows as `fill` numbers them.
    hidden : (subjects, bars)
        The values to fill in.
    typical : (bars,)
        Values that the variables can take.
    params
        The user's coefficients. Only those of the numbers' models need be near the truth.
    """

    def __init__(
        self,
        rows: Rows,
        first_rows: Ints,
        hidden: Bools,
        typical: Floats,
        fill: Filler,
        link: Link,
        params: Floats,
    ) -> None:
        self._fill, self._link, self._hidden = fill, link, hidden
        n_chain = sum(bar.n_params for bar in rows.chain)
        self._beta, self._gamma, self._chain = np.split(
            params, [rows.n_hazard, len(params) - n_chain]
        )
        n_levels = np.array([bar.n_levels for bar in rows.chain])
        self._numbers = np.flatnonzero(n_levels == 0)
        ways = np.where(hidden, n_levels.clip(1), 1)
        lacking = hidden[:, self._numbers].sum(axis=1)
        least = np.array([count_points((FEWEST_POINTS,) * m) for m in range(lacking.max() + 1)])
        self._check_count(ways.prod(axis=1, dtype=float) @ least[lacking])

        # A cell is a subject with one choice of levels for its missing factors.
        self._subject, choice = repeats(ways.prod(axis=1))
        self._hidden_in = hidden[self._subject]
        values = np.column_stack([bar.value for bar in rows.chain])
        self._values = np.where(hidden, typical, values)[self._subject]
        for j in np.flatnonzero(n_levels):
            choice, level = np.divmod(choice, ways[self._subject, j])
            np.copyto(self._values[:, j], level, where=self._hidden_in[:, j])
        ends = np.cumsum([bar.n_params for bar in rows.chain])
        self._steps = np.exp(self._chain[ends[self._numbers] - 1])
        self._cells = np.flatnonzero(lacking[self._subject])
        self._laws: list[tuple[Ints, Ints, Floats, Floats]] = []
        if self._cells.size:
            self._linearise(first_rows)
        if self._cells.size and fill.curved.any():
            # Again from the means, and far enough to feel how steep a term gets in the tail.
            self._steps *= 3
            self._linearise(first_rows)

    def _check_count(self, count: float) -> None:
        if count > MAX_COPIES:
            names = [
                name
                for name, gaps in zip(self._fill.names, self._hidden.T, strict=True)
                if gaps.any()
            ]
            raise TooManyCopiesError(
                f"Filling in {', '.join(names)} takes {count:,.0f} copies of subjects, and the "
                f"limit is {MAX_COPIES:,}. Each variable that a subject lacks multiplies its "
                'copies: model fewer, merge levels, or use method="weighted", which needs none.'
            )

    def _linearise(self, first_rows: Ints) -> None:
        """Move the cells' numbers to their means, and find their axes, by one step in each."""
        cells, numbers = self._cells, self._numbers
        lacks = self._hidden_in[cells][:, numbers]
        cell, axis = np.nonzero(lacks)
        probes = np.append(cells, cells[cell])
        values = self._values[probes]
        values[len(cells) + np.arange(len(cell)), numbers[axis]] += self._steps[axis]
        outputs = self._outputs(self._fill(first_rows[self._subject[probes]], values))
        residuals = outputs[: len(cells), : len(numbers)]
        slopes = outputs[len(cells) :] - outputs[cell]
        self._laws, lacking = [], lacks.sum(axis=1)
        for m in np.unique(lacking):
            these, own = lacking == m, lacking[cell] == m
            axes = axis[own].reshape(-1, m)
            jacobian, gradient = np.split(slopes[own].reshape(len(axes), m, -1), [len(numbers)], 2)
            root = np.linalg.cholesky(np.linalg.inv(jacobian @ jacobian.transpose(0, 2, 1)))
            turned = root.transpose(0, 2, 1)
            move = root @ turned @ jacobian @ residuals[these, :, None]
            self._values[cells[these, None], numbers[axes]] -= move[..., 0] * self._steps[axes]
            curved = _CURVATURE * self._fill.curved[numbers[axes]] / np.linalg.norm(root, axis=2)
            gradient = np.concatenate([turned @ gradient, turned * curved[:, None]], axis=2)
            squares, turn = np.linalg.eigh(gradient @ gradient.transpose(0, 2, 1))
            root = self._steps[axes][..., None] * (root @ turn[..., ::-1])
            self._laws.append(
                (cells[these], numbers[axes], root, np.sqrt(squares[:, ::-1].clip(0)))
            )

    def _outputs(self, rows: Rows) -> Floats:
        """For each row, the numbers' residuals; then each log hazard, and each level's log odds."""
        models = densities(rows.chain, self._chain)
        slopes = self._beta[None] if rows.loadings is None else self._beta @ rows.loadings
        slopes = np.unique(slopes, axis=0)
        slopes = slopes / np.sqrt(len(slopes))
        if (cause := rows.column_cause) is not None and cause.size:
            slopes = np.vstack([slopes * (cause == j) for j in np.unique(cause)])
        factors = [self._link.prior(self._gamma, rows.exog_strata.T)]
        factors += [each.levels for each in models if not isinstance(each, Normal)]
        # A probability varies half as sharply with its log odds as a Cox factor with its own.
        odds = [np.diff(each.log_prob, axis=0) / 2 for each in factors]
        residuals = [each.residual for each in models if isinstance(each, Normal)]
        return np.vstack([*residuals, slopes @ rows.exog.T, *odds]).T

    def copies(self, fineness: float = 1.0) -> Copies:
        """Take `fineness` times the usual number of points on each axis that matters."""
        groups = []
        for cells, columns, root, spread in self._laws:
            wanted = (
                2
                * np.round(
                    fineness * (FEWEST_POINTS + 1 + _POINTS_PER_UNIT * spread.clip(max=4)) / 2 - 0.5
                )
                + 1
            )
            points = np.where(spread < _LEVEL, FEWEST_POINTS, wanted.clip(FEWEST_POINTS)).astype(
                int
            )
            key = points @ np.sqrt(2 + np.arange(points.shape[1]) / np.pi)
            _, example, kind = np.unique(key, return_index=True, return_inverse=True)
            for k, each in enumerate(points[example].tolist()):
                groups.append((tuple(each), cells[kind == k], columns[kind == k], root[kind == k]))
        self._check_count(sum(count_points(counts) * len(cells) for counts, cells, *_ in groups))
        count = np.ones(len(self._subject), dtype=np.intp)
        for counts, cells, *_ in groups:
            count[cells] = len(rule(counts)[1])
        values, log_weight = self._values.repeat(count, axis=0), np.zeros(count.sum())
        for counts, cells, columns, root in groups:
            nodes, weights = rule(counts)
            place = (count.cumsum() - count)[cells, None] + np.arange(len(nodes))
            values[place[:, None], columns[..., None]] += root @ nodes.T
            # The rule's weight over the density that placed the node.
            standard = np.log(weights) + (nodes**2 + np.log(2 * np.pi)).sum(axis=1) / 2
            log_weight[place] = standard + np.linalg.slogdet(root)[1][:, None]
        return Copies(self._subject.repeat(count), values, log_weight)
