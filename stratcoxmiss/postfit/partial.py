"""Cox's partial log-likelihood of a fit in which every label is known."""

from scipy.special import xlogy

from stratcoxmiss.likelihood.risksets import pick
from stratcoxmiss.likelihood.state import State


def partial_loglike(state: State) -> float:
    """Sum the events' log risks, less the logs of the totals of their risk sets."""
    sets, risks = state.sets, state.risks
    events = pick(state.row_counts, sets.event_rows)
    at_jumps, at_risk = sets.over_events(events), sets.over_at_risk(state.row_counts * risks.risk)
    if state.sample.settings.one_baseline:
        at_risk = at_risk.sum(axis=0)
    own = (events * pick(risks.linear, sets.event_rows)).sum()
    return float(own - xlogy(at_jumps, at_risk).sum())
