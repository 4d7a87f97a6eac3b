"""The likelihood of one data set: the entry point to EM and to profiling."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from stratcoxmiss.data import Floats, SurvivalData
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.causes import stacked
from stratcoxmiss.likelihood.chain import rough_params
from stratcoxmiss.likelihood.information import Information
from stratcoxmiss.likelihood.labelling import labelling_columns
from stratcoxmiss.likelihood.maximise import MAXITER, TOL, Maximum, Progress, maximise
from stratcoxmiss.likelihood.sample import Sample, Settings
from stratcoxmiss.likelihood.scaling import Scaling
from stratcoxmiss.likelihood.starts import Starts, highest
from stratcoxmiss.likelihood.state import MAX_LINEAR, State, revived
from stratcoxmiss.likelihood.steps import (
    em_step,
    gamma_from_labelled,
    initial_state,
    update_baselines,
)


def by_cause(data: SurvivalData, settings: Settings) -> SurvivalData:
    """Stack the rows by cause; each keeps its source, and its labelling terms."""
    if data.column_cause is None:
        return data
    rows = np.arange(len(data))
    source = rows if data.source is None else data.source
    data = replace(data, source=source, exog_labelling=labelling_columns(data, rows).T)
    return stacked(data, settings.n_causes, settings.n_known_strata)


class Likelihood:
    """The likelihood of the stratified Cox model with partly observed strata.

    `params` are the user's (β, γ). A `State` holds them with the baselines, the log-likelihood
    (``state.llf``) and the posterior probabilities of the strata (``state.posterior``).

    `near` is a maximum found on other copies of the same subjects, and becomes the default start.
    """

    def __init__(self, data: SurvivalData, settings: Settings, near: State | None = None) -> None:
        scaling = None if near is None else near.sample.scaling
        self.sample = Sample(by_cause(data, settings), settings, scaling)
        self._near: tuple[Floats, Floats, Floats] | None = None
        if near is not None:
            self.start_from(near)

    def start_from(self, state: State) -> None:
        """Make a point of this likelihood the default start."""
        self._near = state.theta[: self.scaling.n_reported], state.increment, state.relative

    def tilted(self, deltas: tuple[float, ...] | None) -> "Likelihood":
        """The likelihood of the same data under another tilt, with a δ for each label."""
        if deltas == self.sample.settings.tilt:
            return self
        moved, settings = copy(self), replace(self.sample.settings, tilt=deltas)
        if deltas is None or self.sample.settings.tilt is None:
            moved.sample = Sample(self.sample.data, settings, self.scaling)
        else:
            moved.sample = self.sample.retilted(deltas)
        return moved

    @property
    def scaling(self) -> Scaling:
        return self.sample.scaling

    @np.errstate(all="ignore")
    def e_step(self, theta: Floats, increment: Floats, relative: Floats) -> State:
        """Evaluate ℓ and the posterior at standardised coefficients and given baselines."""
        return State(self.sample, theta, increment, relative)

    @np.errstate(all="ignore")
    def m_step(self, state: State) -> State:
        """Take one full M-step. `maximise` shortens it where it would lower ℓ."""
        return em_step(Information(state), np.eye(len(state.theta))).take(1.0)

    @np.errstate(all="ignore")
    def start(self, params: Floats | None = None, near: State | None = None) -> State:
        """A starting point, with baselines suited to `params` and taken from `near` if given.

        By default β is zero, γ is near its fit to the labelled subjects, and so are the
        strata's hazards.
        """
        if params is None and near is None and self._near is not None:
            theta, increment, relative = self._near
            theta = np.pad(theta, (0, self.scaling.n_nuisance))
            state = self.e_step(theta, increment, revived(self.sample, relative))
            if state.llf > -np.inf:
                return state
        theta = self._default_theta if params is None else self.scaling.from_original @ params
        if near is None:
            state = initial_state(self.sample, theta)
        else:
            relative = revived(self.sample, near.relative)
            state = update_baselines(self.e_step(near.theta, near.increment, relative), theta)
        if state.llf == -np.inf:
            raise DataError(
                "The likelihood cannot be computed at these coefficients: a linear predictor lies "
                f"more than {MAX_LINEAR:.0f} from the median one, or thresholds are out of order. "
                "Check the offset, and give values nearer the fit."
            )
        return state

    @property
    def _default_theta(self) -> Floats:
        return np.pad(self._default_gamma, (self.scaling.n_hazard, self.scaling.n_nuisance))

    @cached_property
    def _default_gamma(self) -> Floats:
        # Too few steps to run far if the labelled subjects are perfectly separated.
        steps = 3 if self.sample.is_unlabelled.any() else 0
        gamma = gamma_from_labelled(self.sample, steps)
        return np.append(gamma, rough_params(self.sample.everyone.chain))

    def maximise(
        self,
        params: Floats | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        progress: Progress | None = None,
        starts: Starts = "auto",
    ) -> Maximum:
        """Find the highest maximum by accelerated EM, from so many `starts`.

        Given `params` are the first start, and the only one unless `starts` is a number.
        """
        close = params is None and self._near is not None
        first = maximise(lambda: self.start(params), None, maxiter, tol, progress, close=close)
        if params is not None and starts == "auto":
            return first
        return highest(first, self._default_theta, starts, None, maxiter, tol, progress)

    def profile(
        self,
        params: Floats,
        fixed: list[int] | None = None,
        near: State | None = None,
        starts: Starts = 1,
        tol: float = TOL,
    ) -> Maximum:
        """Maximise with the coefficients numbered `fixed`, by default all, held at `params`."""
        others = np.delete(np.arange(len(params)), slice(None) if fixed is None else fixed)
        free = self.scaling.span(others)
        first = maximise(lambda: self.start(params, near), free, tol=tol, close=near is not None)
        theta = first.state.theta
        if starts != 1:
            theta = theta + (self._default_theta - theta) @ free.T @ free
        return highest(first, theta, starts, free, tol=tol)

    def params(self, state: State) -> Floats:
        """The user's coefficients at `state`."""
        return self.scaling.to_original @ state.theta
