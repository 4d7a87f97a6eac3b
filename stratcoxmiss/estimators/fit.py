"""One fit on arrays: its method, its maximum and its covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stratcoxmiss.covariance.base import Covariance
from stratcoxmiss.covariance.clusters import ClusterSums
from stratcoxmiss.covariance.observed import VARIANCE_TOLERANCE, ObservedCovariance
from stratcoxmiss.covariance.operator import OperatorCovariance
from stratcoxmiss.covariance.profile import ProfileCovariance
from stratcoxmiss.covariance.sandwich import SandwichCovariance
from stratcoxmiss.data import Bools, Floats, Ints
from stratcoxmiss.estimators.base import CompleteCase, Estimator
from stratcoxmiss.estimators.calibration import RegressionCalibration
from stratcoxmiss.estimators.two_phase import Raked, Weighted
from stratcoxmiss.likelihood.maximise import Maximum
from stratcoxmiss.likelihood.sample import Sample
from stratcoxmiss.likelihood.state import State

ESTIMATORS: dict[str, type[Estimator]] = {
    each.name: each for each in (Estimator, Raked, Weighted, CompleteCase, RegressionCalibration)
}
COV_TYPES = ("observed", "profile", "operator", "robust")


def check_cov_type(estimator: Estimator, cov_type: str) -> None:
    """Refuse a covariance that is not defined for this estimator."""
    if not estimator.has_likelihood and cov_type in ("profile", "operator"):
        raise ValueError(
            f'cov_type="{cov_type}" needs a likelihood, and method="{estimator.name}" maximises '
            "none. Leave cov_type at its default, which gives this method a sandwich covariance."
        )
    if cov_type != "operator":
        return
    data, settings = estimator.data, estimator.likelihood.sample.settings
    extensions = {
        "entry times": data.entry is not None,
        "weights": data.weights is not None,
        "always-known strata": settings.n_known_strata > settings.n_causes,
        "Efron's ties": settings.efron,
        "label among the hazard terms": data.loadings is not None or settings.one_baseline,
        "further bars": bool(data.chain),
        "competing causes": settings.n_causes > 1,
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

    estimator: Estimator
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
        return self.estimator.likelihood.params(self.state)

    @property
    def is_robust(self) -> bool:
        return self.cov_type == "robust" or not self.estimator.has_likelihood

    @property
    def counts_repeats(self) -> bool:
        """Whether the errors take the user's weights for numbers of identical subjects."""
        weights = self.estimator.study.data.weights
        return not self.is_robust and weights is not None and bool((weights % 1 == 0).all())

    @cached_property
    def observed(self) -> ObservedCovariance:
        return ObservedCovariance(self.maximum.information, self.variance_tolerance)

    @cached_property
    def covariance(self) -> Covariance:
        if self.is_robust:
            return SandwichCovariance(self.observed, self.cluster_sums())
        if self.cov_type == "profile":
            return ProfileCovariance(self.maximum.information)
        if self.cov_type == "operator":
            return OperatorCovariance(self.maximum.information)
        return self.observed

    def cluster_sums(self) -> ClusterSums:
        """How subjects add up to independent units."""
        return self.estimator.cluster_sums(self.state, self.clusters)

    def influence(self, clusters: Ints | None = None) -> Floats:
        """Each subject's influence on the user's coefficients, or each cluster's; (P, units)."""
        units = self.estimator.study.subjects[1] if clusters is None else clusters
        sandwich = SandwichCovariance(self.observed, self.estimator.cluster_sums(self.state, units))
        return self.sample.scaling.to_original @ sandwich.on_theta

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
        return self.estimator.posterior(self.state)

    def require_likelihood(self, purpose: str, *, independent: bool = False) -> None:
        """Refuse `purpose` if the fit has no likelihood, or one that its design makes invalid."""
        if not self.estimator.has_likelihood:
            raise ValueError(
                f'method="{self.estimator.name}" maximises no likelihood, so it cannot give '
                f'{purpose}. Use method="em", or for tests and intervals wald_test(), conf_int() '
                "or bootstrap()."
            )
        if independent and self.cov_type == "robust":
            raise ValueError(
                f'With cov_type="robust", {purpose} would ignore the clusters or sampling weights. '
                "Use wald_test(), conf_int() or bootstrap()."
            )
