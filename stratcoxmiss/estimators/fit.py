"""One fit on arrays: the rows that a method uses, its maximum and its covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stratcoxmiss.covariance.base import Covariance
from stratcoxmiss.covariance.observed import VARIANCE_TOLERANCE, ObservedCovariance
from stratcoxmiss.covariance.operator import OperatorCovariance
from stratcoxmiss.covariance.profile import ProfileCovariance
from stratcoxmiss.covariance.sandwich import SandwichCovariance
from stratcoxmiss.covariance.units import Collector
from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.estimators.calibration import Calibration
from stratcoxmiss.estimators.two_phase import TwoPhase
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.maximise import Maximum
from stratcoxmiss.likelihood.sample import Sample
from stratcoxmiss.likelihood.state import State

METHODS = ("em", "raked", "weighted", "complete-case", "calibration")
LIKELIHOOD_METHODS = ("em", "complete-case")
COV_TYPES = ("observed", "profile", "operator", "robust")


class Problem:
    """What `method` maximises, given the likelihood of all the data.

    Attributes
    ----------
    rows : slice or array
        Which rows of the model's data the method uses; `data` holds them.
    likelihood : Likelihood
        Of the rows that are fitted. Unless `has_likelihood`, it is only a means to solve the
        method's equations.
    two_phase : TwoPhase, optional
        The weights of a weighted or raked fit, which are estimated unless they are given.
    """

    def __init__(self, full: Likelihood, method: str, two_phase: TwoPhase | None = None) -> None:
        data, settings = full.sample.data, full.sample.settings
        self.full, self.method, self.likelihood, self.data = full, method, full, data
        self.has_likelihood = method in LIKELIHOOD_METHODS
        self.rows: Ints | slice = slice(None)
        self.calibration: Calibration | None = None
        self.two_phase = two_phase
        if method == "calibration":
            self.calibration = Calibration(data, settings)
            self.likelihood = Likelihood(self.calibration.data, settings)
        elif method != "em":
            self.rows = np.flatnonzero(data.labelled)
            if not data.event[self.rows].any():
                raise DataError(
                    "No labelled subject has an event, so there are no complete cases to fit."
                )
            if method == "complete-case":
                self.data = data.take(self.rows)
            else:
                self.two_phase = two_phase or TwoPhase.estimate(full, raked=method == "raked")
                self.data = self.two_phase.weighted_rows()
            self.likelihood = Likelihood(self.data, settings)


def check_cov_type(problem: Problem, cov_type: str) -> None:
    """Refuse a covariance that is not defined for this problem."""
    if not problem.has_likelihood and cov_type in ("profile", "operator"):
        raise ValueError(
            f'cov_type="{cov_type}" needs a likelihood, and method="{problem.method}" maximises '
            "none. Leave cov_type at its default, which gives this method a sandwich covariance."
        )
    if cov_type != "operator":
        return
    data, settings = problem.data, problem.likelihood.sample.settings
    extensions = {
        "entry times": data.entry is not None,
        "weights": data.weights is not None,
        "always-known strata": settings.n_centres > 1,
        "Efron's ties": settings.efron,
        "label among the hazard terms": data.loadings is not None or settings.one_baseline,
        "tilt": settings.tilt is not None,
    }
    if used := [name for name, present in extensions.items() if present]:
        raise ValueError(
            f'cov_type="operator" is the matrix of the article, whose model has no {used[0]}. '
            "Leave cov_type at its default."
        )


@dataclass(frozen=True)
class Fit:
    """A maximum and its uncertainty. `clusters` has a code for each row of the model's data."""

    problem: Problem
    maximum: Maximum
    cov_type: str = "observed"
    clusters: Ints | None = None
    variance_tolerance: float = VARIANCE_TOLERANCE

    @property
    def state(self) -> State:
        return self.maximum.state

    @property
    def sample(self) -> Sample:
        return self.state.sample

    @property
    def params(self) -> Floats:
        return self.problem.likelihood.params(self.state)

    @property
    def is_robust(self) -> bool:
        return self.cov_type == "robust" or not self.problem.has_likelihood

    @cached_property
    def observed(self) -> ObservedCovariance:
        return ObservedCovariance(self.maximum.information, self.variance_tolerance)

    @cached_property
    def covariance(self) -> Covariance:
        if self.is_robust:
            return SandwichCovariance(self.observed, self.collector())
        if self.cov_type == "profile":
            return ProfileCovariance(self.maximum.information)
        if self.cov_type == "operator":
            return OperatorCovariance(self.maximum.information)
        return self.observed

    def collector(self) -> Collector:
        """How subjects add up to independent units."""
        problem, first_rows = self.problem, self.sample.first_rows
        if problem.calibration is not None:
            return problem.calibration.collector(self.state, self.clusters)
        rows = np.arange(len(problem.full.sample.data))[problem.rows][first_rows]
        if problem.two_phase is not None:
            return problem.two_phase.collector(rows, self.clusters)
        clusters = None if self.clusters is None else self.clusters[rows]
        return Collector.of(self.sample.everyone.weights, clusters)

    @cached_property
    def undetermined(self) -> Bools:
        """Which coefficients have no standard error."""
        return self.maximum.unbounded | self.covariance.undetermined

    @cached_property
    def cov_params(self) -> Floats:
        """The covariance of the user's coefficients, with NaN for those that have none."""
        to_original = self.sample.scaling.to_original
        matrix = to_original @ self.covariance.theta @ to_original.T
        lacking = self.undetermined | ~(np.diag(matrix) > 0)
        return np.where(lacking | lacking[:, None], np.nan, (matrix + matrix.T) / 2)

    def posterior(self) -> Floats:
        """Each row's weight in each stratum, (rows, K), in the order of the data."""
        if self.problem.calibration is not None:
            return self.problem.calibration.shares
        return self.sample.in_data_order(self.sample.everyone.to_rows(self.state.posterior)).T

    def require_likelihood(self, purpose: str, *, independent: bool = False) -> None:
        """Refuse `purpose` if the fit has no likelihood, or one that its design makes invalid."""
        if not self.problem.has_likelihood:
            raise ValueError(
                f'method="{self.problem.method}" maximises no likelihood, so it cannot give '
                f'{purpose}. Use method="em", or for tests and intervals wald_test(), conf_int() '
                "or bootstrap()."
            )
        if independent and self.cov_type == "robust":
            raise ValueError(
                f'With cov_type="robust", {purpose} would ignore the clusters or sampling weights. '
                "Use wald_test(), conf_int() or bootstrap()."
            )
