"""The numbers at risk that tables and plots show."""

import numpy as np

from stratcoxmiss.data import Floats, Ints, SurvivalData, count_reached
from stratcoxmiss.likelihood.risksets import Intervals


def count_at_risk(
    data: SurvivalData, weights: Floats, time: Floats, known_stratum: Ints | None = None
) -> Floats:
    """Sum the `weights`, (..., rows), at risk at each time: in its known stratum, if given."""
    grid, place = np.unique(time, return_inverse=True)
    own, asked = (0, 0) if known_stratum is None else (data.known_strata, known_stratum)
    keys, place = np.unique(asked * len(grid) + place, return_inverse=True)
    entry = np.full(len(data), -1.0) if data.entry is None else data.entry
    first, stop = (
        keys.searchsorted(own * len(grid) + count_reached(grid, end)) for end in (entry, data.time)
    )
    return Intervals(first, stop, len(keys)).over_at_risk(weights)[..., place].clip(0)
