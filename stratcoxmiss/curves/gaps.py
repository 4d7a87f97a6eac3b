"""Copies of the rows to predict for, at the values that their gaps may have."""

from dataclasses import replace

import numpy as np

from stratcoxmiss.curves.predictor import Filled, Predictor
from stratcoxmiss.data import Ints, Rows
from stratcoxmiss.design.filling import Filling, values_of
from stratcoxmiss.likelihood.copies import Placement

# A curve's tail is sharper in a gap's value than the likelihood is.
_FINENESS = 2


@np.errstate(all="ignore")
def filled_in(predictor: Predictor, filling: Filling, chosen: Ints | slice = slice(None)) -> Rows:
    """The `chosen` rows; as `Filled` if any of them has a gap that matters."""
    source, needed = np.arange(len(filling.rows))[chosen], filling.needed[chosen]
    if not needed.any():
        return replace(filling.rows, chain=()).take(chosen)
    filling, typical = filling.with_bars(), filling.typical
    gaps = filling.rows.gaps[source]
    rows = filling(source, np.where(gaps, typical, values_of(filling.rows)[source]))
    inputs = np.hstack([rows.exog, rows.exog_strata, *(bar.exog for bar in rows.chain)])
    stuck = needed & np.isnan(inputs).any(axis=1)
    params = np.append(predictor.beta[: rows.n_hazard], predictor.params[len(predictor.beta) :])
    hidden = gaps & (needed & ~stuck)[:, None]
    placement = Placement(rows, source, hidden, typical, filling, predictor.link, params)
    copies = placement.copies(_FINENESS)
    rows, alone = filling(source[copies.subject], copies.values), ~hidden.any(axis=1)
    # A row that is its own only copy needs no density, and may lack what one is made of.
    for bar in rows.chain:
        bar.exog[alone[copies.subject]] = 0
    rows.exog[stuck[copies.subject]] = rows.exog_strata[stuck[copies.subject]] = np.nan
    return Filled(**vars(rows), copy_of=copies.subject, log_weight=copies.log_weight)
