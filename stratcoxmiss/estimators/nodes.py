"""How many nodes the gaps need, and where: fit, place them anew, and try twice as many."""

from dataclasses import dataclass, field, replace

import numpy as np

from stratcoxmiss.data import Floats, Ints, SurvivalData
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.chain import rough_params
from stratcoxmiss.likelihood.copies import Filler, Placement, TooManyCopiesError
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.labelling import labelling_columns
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.sample import Settings
from stratcoxmiss.likelihood.steps import newton_step

# Twice the nodes may move a hazard coefficient by this share of its standard error.
NODE_TOLERANCE = 0.01
_FINENESS = (1, 2, 4, 8)
# Auxiliaries are valid whatever they come from, so this share of the usual nodes will do for them.
ROUGH = 0.5
# Beyond this many rows, a further doubling is not worth its time.
_MAX_REFINED = 2_000_000
_MAXITER = 60
# Large data choose their nodes on this many of their subjects.
_PILOT = 5_000


@dataclass(frozen=True)
class Nodes:
    """The rows of a study with their gaps filled in.

    Attributes
    ----------
    error
        By how many standard errors twice the nodes would move a hazard coefficient, at most.
    likelihood
        That of these rows, if it has been made; it starts from near its maximum.
    """

    data: SurvivalData
    error: float = 0.0
    likelihood: Likelihood | None = field(default=None, repr=False)


def copies_of(
    data: SurvivalData,
    settings: Settings,
    fill: Filler,
    params: Floats,
    fineness: float,
    *,
    blind: bool = False,
) -> SurvivalData:
    """Fill in the gaps of `data` or, if `blind`, every value of the variables that have one."""
    first_rows, subject = data.subjects()
    subjects, own = (
        data.take(first_rows),
        np.arange(len(data)) if data.source is None else data.source,
    )
    typical = np.array([np.nanmedian(bar.value) for bar in subjects.chain])
    hidden = subjects.gaps | (blind & subjects.gaps.any(axis=0))
    copies = Placement(
        subjects, own[first_rows], hidden, typical, fill, settings.link, params
    ).copies(fineness)
    source, copy, number = copies.rows(subject)
    # The default labelling model is told from the gaps, which the copies no longer show.
    outcomes = replace(
        data,
        exog=data.exog[:, :0],
        chain=(),
        exog_labelling=labelling_columns(data, np.arange(len(data))).T,
    )
    return replace(
        outcomes.take(source),
        **vars(fill(own[source], copies.values[copy])),
        subject=None if data.subject is None else copy,
        source=source,
        copy_of=subject[source],
        copy_number=number,
        log_weight=copies.log_weight[copy],
    )


def settle(data: SurvivalData, settings: Settings, fill: Filler, *, rough: bool) -> Nodes:
    """The same data always give the same nodes, whatever their order. `rough` ones go untested."""
    settings = replace(settings, tilt=None)
    stride = len(data.subjects()[0]) // _PILOT
    if stride > 2 and not rough and (found := _from_pilot(data, settings, fill, stride)):
        return found
    return _refine(data, settings, fill, 1, rough)[0]


def _from_pilot(data: SurvivalData, settings: Settings, fill: Filler, stride: int) -> Nodes | None:
    first_rows, subject = data.subjects()
    order = np.lexsort((data.time[first_rows], data.event[first_rows], data.complete[first_rows]))
    rows: Ints = np.flatnonzero(np.isin(subject, order[stride // 2 :: stride]))
    pilot = replace(data.take(rows), source=rows)
    few = min(events.sum() for events in data.events_by_cause) < 100 * stride
    if few or (~pilot.gaps).sum(axis=0).min() < 200:
        return None
    try:
        nodes, fineness, params = _refine(pilot, replace(settings, cuts=None), fill, stride)
    except DataError:
        return None
    if params is None:
        return None
    copies = copies_of(data, settings, fill, params, fineness)
    likelihood = Likelihood(copies, settings)
    likelihood.start_from(likelihood.start(params))
    return Nodes(copies, nodes.error, likelihood)


@np.errstate(all="ignore")
def _refine(
    data: SurvivalData, settings: Settings, fill: Filler, stride: int, rough: bool = False
) -> tuple[Nodes, int, Floats | None]:
    """The nodes for `stride` times these subjects, their fineness, and any sound estimates."""
    gamma = settings.link.uniform(data.exog_strata.shape[1])
    chain = rough_params(data.take(data.subjects()[0]).chain)
    params = np.concatenate([np.zeros(data.n_hazard), gamma, chain])
    copies = copies_of(data, settings, fill, params, 0)
    likelihood = Likelihood(copies, settings)
    if not data.gaps[:, [not bar.n_levels for bar in data.chain]].any():
        return Nodes(copies, 0.0, likelihood), 0, None
    state = likelihood.maximise(None, _MAXITER, 0.5, starts=1).state
    copies = copies_of(
        data, settings, fill, likelihood.params(state), ROUGH if rough else _FINENESS[0]
    )
    likelihood = Likelihood(copies, settings, state)
    if rough:
        return Nodes(copies, np.nan, likelihood), 0, None
    for fineness in _FINENESS:
        maximum = likelihood.maximise(None, _MAXITER, NODE_TOLERANCE / 10 / stride**0.5, starts=1)
        state, params = maximum.state, likelihood.params(maximum.state)
        likelihood.start_from(state)
        try:
            finer = copies_of(data, settings, fill, params, 2 * fineness)
        except TooManyCopiesError:
            error = np.nan
            break
        check = Likelihood(finer, settings, state)
        error = _shift(check, ~maximum.unbounded) * stride**0.5
        too_large = len(finer) * min(stride, 20) > _MAX_REFINED
        if error < NODE_TOLERANCE or too_large or not maximum.converged:
            break
        if fineness < _FINENESS[-1]:
            copies, likelihood = finer, check
    sound = maximum.converged and not maximum.unbounded.any()
    return Nodes(copies, error, likelihood), fineness, params if sound else None


def _shift(likelihood: Likelihood, finite: np.ndarray) -> float:
    """The Newton step from the start, in the standard errors that no gaps would leave."""
    state, scaling = likelihood.start(), likelihood.scaling
    information = Information(state)
    step = newton_step(information, np.eye(len(state.theta)), NODE_TOLERANCE / 1000)
    to_beta = scaling.to_original[: scaling.n_hazard][finite[: scaling.n_hazard]]
    variance = np.einsum("pi,ij,pj->p", to_beta, information.complete.curvature.inverse(), to_beta)
    return float(np.max(np.abs(to_beta @ step.theta) / np.sqrt(variance), initial=0))
