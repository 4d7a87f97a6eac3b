"""Refuse a design whose coefficients cannot be told apart, and name the columns at fault."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from stratcoxmiss.data import Floats, Ints, Rows, SurvivalData
from stratcoxmiss.design.absorption import risk_groups
from stratcoxmiss.design.formula.parts import with_baselines
from stratcoxmiss.design.spec import DesignSpec
from stratcoxmiss.design.wording import count, listing
from stratcoxmiss.exceptions import DataError

# A column depends on others if they leave less than this share of its sum of squares.
_TOLERANCE = 1e-12
_ROUNDING = 16 * np.finfo(float).eps
_SAMPLE_SIZE = 500

# For each column that depends on earlier ones, which they are.
_Dependencies = dict[int, list[int]]
# For a column, a combination of its factors' levels that no row has.
_EmptyCell = Callable[[int], str | None]


def check_rank(data: SurvivalData, spec: DesignSpec, cells: Sequence[_EmptyCell] = ()) -> None:
    """Raise `DataError` if a hazard or stratum coefficient is not identified.

    `cells` has one for each cause's hazard, and then one for the stratum model.
    """
    cells = cells or [lambda _: None] * (len(spec.hazards) + 1)
    for j, (terms, event) in enumerate(zip(spec.hazards, data.events_by_cause, strict=True)):
        exog = data.exog if data.column_cause is None else data.exog[:, data.column_cause == j]
        own = replace(data, exog=exog, loadings=terms.loadings, event=event, chain=())
        _check_cause(own, spec.of_cause(j), cells[j], cells[-1])


def check_chain(filled: Rows, data: SurvivalData, spec: DesignSpec) -> None:
    """Each bar's model must be identified by the rows in which its variable is observed."""
    for each, bar, gaps in zip(spec.chain, filled.chain, data.gaps.T, strict=True):
        seen, names = bar[np.flatnonzero(~gaps)], each.terms.names
        columns = seen.exog if bar.n_levels else np.column_stack([seen.exog, seen.value])
        found = _beyond_constant(columns)
        if partners := found.pop(len(names), None):
            raise DataError(
                f"{each.name} follows exactly from {listing([names[k] for k in partners], str)} "
                "wherever it is observed. Fill in its gaps from that, or leave one of them out."
            )
        if found:
            part = f"the model of {each.variable}, among the subjects who have it"
            raise _error(part, found, names, len(columns), lambda _: None)


def _check_cause(
    data: SurvivalData, spec: DesignSpec, hazard_cell: _EmptyCell, strata_cell: _EmptyCell
) -> None:
    # Rows can only add to the rank, so a few of them nearly always settle the matter.
    size = _SAMPLE_SIZE + 4 * (data.n_hazard + data.exog_strata.shape[1])
    if len(data) >= 2 * size:
        sample = _by_risk_group(data.take(slice(None, None, len(data) // size)))
        if _hazard_is_clear(sample, spec) and not _strata_dependencies(sample, spec):
            return
    if not _hazard_is_clear(grouped := _by_risk_group(data), spec):
        _check_hazard(data, grouped.known_strata, spec, hazard_cell)
    if found := _strata_dependencies(data, spec):
        part = "the stratum model"
        if data.subject is not None:
            part += ", whose terms follow strata(...) ~ and are read from a subject's first row"
        raise _error(part, found, spec.strata_names, len(data), strata_cell)


def _by_risk_group(data: SurvivalData) -> SurvivalData:
    return replace(
        data, known_stratum=risk_groups(data.entry, data.time, data.event, data.known_stratum)
    )


def _pairs(data: SurvivalData, labelled_only: bool) -> tuple[Floats, Ints, Ints]:
    """Return the covariates of rows under each label that they may have, the rows and labels."""
    if data.loadings is None and not labelled_only:
        return data.exog, np.arange(len(data)), np.zeros(len(data), dtype=np.intp)
    possible = data.allowed & data.labelled[:, None] if labelled_only else data.allowed
    labels, rows = np.nonzero(possible.T)
    if data.loadings is None:
        return data.exog[rows], rows, labels
    each = [data.exog[possible[:, k]] @ weights.T for k, weights in enumerate(data.loadings)]
    return np.vstack(each), rows, labels


def _hazard_is_clear(data: SurvivalData, spec: DesignSpec) -> bool:
    """Apply the strictest test, which implies the others."""
    exog, rows, labels = _pairs(data, labelled_only=True)
    groups = data.known_strata[rows] * data.n_strata + (0 if spec.one_baseline else labels)
    return not _dependencies(_differences(exog, groups))


def _check_hazard(data: SurvivalData, groups: Ints, spec: DesignSpec, cell: _EmptyCell) -> None:
    def refuse(found: _Dependencies, within: str = "", more: str = "") -> None:
        if found:
            error = _error("the hazard model", found, spec.hazard_names, len(data), cell, within)
            raise DataError(f"{error}{more}")

    known_strata, by_label = data.known_strata, f" within each level of {spec.label_name}"
    exog, rows, labels = _pairs(data, labelled_only=False)
    refuse(_dependencies(_differences(exog)))
    if data.known_stratum is not None:
        by_known = f" within each level of {spec.known_name}"
        refuse(_dependencies(_differences(exog, known_strata[rows])), by_known)
    if data.entry is not None:
        refuse(_dependencies(_differences(exog, groups[rows])), " among those at risk at any time")
    if spec.one_baseline:
        return
    if data.loadings is not None:
        refuse(
            _dependencies(_differences(exog, groups[rows] * data.n_strata + labels)),
            by_label,
            " For an effect of x that differs by the label S, write x + x:S, and not x * S."
            f" For the hazard ratios of {spec.label_name} itself, let its levels share one "
            f"baseline:\n    {with_baselines(spec.formula or '', shared=True)}",
        )
    exog, rows, labels = _pairs(data, labelled_only=True)
    within = _differences(exog, known_strata[rows] * data.n_strata + labels)
    if len(within) < data.n_hazard and not data.labelled.all():
        return  # On so few labelled rows anything looks like a function of the stratum.
    # What does not vary among the labelled at all is still estimated from the unlabelled.
    regardless = _dependencies(_differences(exog, known_strata[rows]))
    refuse({k: v for k, v in _dependencies(within).items() if k not in regardless}, by_label)


def _strata_dependencies(data: SurvivalData, spec: DesignSpec) -> _Dependencies:
    matrix = data.exog_strata
    return _dependencies(_differences(matrix)) if spec.ordered else _beyond_constant(matrix)


def _beyond_constant(matrix: Floats) -> _Dependencies:
    constants = np.flatnonzero((matrix == matrix[:1]).all(axis=0) & matrix[:1].any(axis=0))
    if not len(constants):
        return _dependencies(matrix)
    found = _dependencies(_differences(matrix))
    del found[constants[0]]
    return found


def _differences(matrix: Floats, groups: Ints | None = None) -> Floats:
    """Subtract neighbouring rows within groups.

    This leaves the same rank as centring does, but a shift cancels exactly and an outlier spoils
    two rows instead of all.
    """
    if groups is None:
        earlier, later = matrix[:-1], matrix[1:]
    else:
        order = np.argsort(groups, kind="stable")
        same = np.diff(groups[order]) == 0
        earlier, later = matrix[order[:-1][same]], matrix[order[1:][same]]
    differences = later / 2 - earlier / 2
    differences[np.abs(differences) <= _ROUNDING * np.abs(later)] = 0
    return differences


def _dependencies(matrix: Floats) -> _Dependencies:
    """Run a Cholesky factorisation of the Gram matrix that skips the dependent columns."""
    gram = _balanced_gram(matrix)
    factor = np.zeros_like(gram)
    kept: list[int] = []
    found: _Dependencies = {}
    for k in range(len(gram)):
        residual = gram[k:, k] - factor[k:, :k] @ factor[k, :k]
        if residual[0] > _TOLERANCE and len(kept) < len(matrix):
            factor[k:, k] = residual / np.sqrt(residual[0])
            kept.append(k)
        elif gram[k, k] == 0 or len(found) > 10:  # No message names the partners of so many.
            found[k] = []
        else:
            shares = solve_triangular(factor[np.ix_(kept, kept)].T, factor[k, kept])
            found[k] = [kept[j] for j in np.flatnonzero(np.abs(shares) > 1e-5)]
    return found


def _balanced_gram(matrix: Floats) -> Floats:
    """Rescale columns and rows, which keeps the rank, so that no unit or outlier dominates."""
    sizes = np.abs(matrix)
    typical = np.ones(matrix.shape[1])
    for k, column in enumerate(sizes.T):
        if len(nonzero := column[column > 0]):
            quartile = len(nonzero) // 4
            typical[k] = max(np.partition(nonzero, quartile)[quartile], nonzero.max() * 1e-300)
    sizes /= typical
    balanced = matrix / typical
    balanced /= sizes.max(axis=1, initial=1.0, keepdims=True)
    gram = balanced.T @ balanced
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1
    return gram / norms / norms[:, None]


def _error(
    part: str,
    found: _Dependencies,
    names: list[str],
    n_rows: int,
    cell: _EmptyCell,
    within: str = "",
) -> DataError:
    def describe(column: int) -> str:
        if not found[column]:
            return f"{names[column]} is constant{within}"
        partners = listing([names[k] for k in found[column]], str)
        return f"{names[column]} is collinear with {partners}{within}"

    remedy = f"Remove {listing([names[k] for k in found], str)}, or merge levels."
    if within:
        remedy = f"The baselines absorb such an effect. {remedy}"
    if empty := next(filter(None, map(cell, list(found)[:5])), None):
        remedy = f"No row has the combination {empty}. Merge levels, or drop the interaction."
    if n_rows <= len(names):
        remedy = f"There are only {count(n_rows, 'row')} for {count(len(names), 'column')}."
    elif any(names[k].startswith(("cr(", "cc(", "cs(", "te(")) for k in found):
        remedy = "Such a spline includes a constant: pass it constraints='center'."
    elif any("include_intercept=True" in names[k] for k in found):
        remedy = "Such a spline includes a constant: leave out include_intercept."
    return DataError(f"In {part}, {'; '.join(map(describe, list(found)[:5]))}. {remedy}")
