"""Rules for integrating over a standard normal vector."""

from functools import cache, reduce
from itertools import product

import numpy as np
from scipy import special

from stratcoxmiss.data import Floats

# Gauss and Hermite's three points are exact up to degree five.
FEWEST_POINTS = 3
# Points with less weight than this add nothing, and lie where a term may overflow.
_NEGLIGIBLE = 1e-14

Rule = tuple[Floats, Floats]  # (points, axes), and the points' weights


@cache
def rule(points: tuple[int, ...]) -> Rule:
    """So many Gauss–Hermite points on each axis; the most come first.

    Over three or more axes with the fewest, Stroud's rule has the same degree with fewer points.
    """
    plain = points.count(FEWEST_POINTS)
    if plain < 3:
        return reduce(_product, map(_hermite, points))
    return reduce(_product, [*map(_hermite, points[:-plain]), _stroud(plain)])


def count_points(points: tuple[int, ...]) -> float:
    """At most the size of `rule`, without making it."""
    plain = points.count(FEWEST_POINTS)
    others = np.prod(points[: len(points) - plain], dtype=float)
    return float(others * (3.0**plain if plain < 3 else 2.0**plain + 2 * plain))


def _hermite(count: int) -> Rule:
    nodes, weights = special.roots_hermitenorm(count)
    kept = weights > _NEGLIGIBLE
    return nodes[kept, None], weights[kept] / weights.sum()


def _stroud(axes: int) -> Rule:
    """Two points on each axis, and the corners of a cube."""
    star = np.vstack([np.eye(axes), -np.eye(axes)]) * np.sqrt((axes + 2) / 2)
    cube = np.array(list(product((-1, 1), repeat=axes))) * np.sqrt((axes + 2) / (axes - 2))
    weights = np.repeat([4, (axes - 2) ** 2 / len(cube)], [len(star), len(cube)])
    return np.vstack([star, cube]), weights / (axes + 2) ** 2


def _product(left: Rule, right: Rule) -> Rule:
    weights = np.outer(left[1], right[1])
    i, j = np.nonzero(weights > _NEGLIGIBLE)
    return np.hstack([left[0][i], right[0][j]]), weights[i, j]
