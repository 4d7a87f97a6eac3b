"""Refits to resampled subjects or clusters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from stratcoxmiss.arguments import normal_quantile
from stratcoxmiss.data import Floats, Ints
from stratcoxmiss.display.names import Names
from stratcoxmiss.display.printing import Summary
from stratcoxmiss.estimators.base import Estimator
from stratcoxmiss.estimators.fit import Fit
from stratcoxmiss.estimators.study import Study
from stratcoxmiss.exceptions import DataError
from stratcoxmiss.likelihood.linalg import batches
from stratcoxmiss.warn import warn

# A task holds refits of about this many rows in all, to outweigh the cost of sending the data.
_ROWS_PER_TASK = 20_000


# Dask hashes the callable, which comparison by fields would forbid.
@dataclass(frozen=True, eq=False)
class _Refit:
    """All that a worker needs. `clusters` is None where the weights count repeats."""

    study: Study
    method: type[Estimator]
    clusters: Ints | None
    start: Floats

    def __call__(self, seeds: list[np.random.SeedSequence]) -> Floats:
        # Threaded sums round differently, which would tie the result to n_jobs.
        with threadpool_limits(1):
            return np.array([self._once(np.random.default_rng(seed)) for seed in seeds])

    def _once(self, rng: np.random.Generator) -> Floats:
        failed = np.full(len(self.start), np.nan)
        study = self._recount(rng) if self.clusters is None else self._resample(self.clusters, rng)
        data = study.data
        has_causes = sum(map(np.any, data.events_by_cause)) == study.settings.n_causes
        if not has_causes or not data.allowed[data.labelled].any(axis=0).all():
            return failed
        try:
            likelihood = self.method(study).likelihood
            maximum = likelihood.maximise(self.start)
        except DataError:
            return failed
        if not maximum.converged or maximum.unbounded[: data.n_hazard].any():
            return failed
        return np.where(maximum.unbounded, np.nan, likelihood.params(maximum.state))

    def _resample(self, clusters: Ints, rng: np.random.Generator) -> Study:
        count = int(clusters.max()) + 1
        draws = np.bincount(rng.integers(count, size=count), minlength=count)
        return self.study.resampled(draws[clusters])

    def _recount(self, rng: np.random.Generator) -> Study:
        first_rows, subject = self.study.subjects
        weights = self.study.data.case_weights[first_rows]
        counts = rng.multinomial(round(weights.sum()), weights / weights.sum())[subject]
        return self.study.resampled(counts.clip(max=1), counts.astype(float))


def _parallel(n_jobs: int) -> Parallel:
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:
        # Some back ends hand over only a finished list, and the progress bar must wait for it.
        return Parallel(n_jobs)


def bootstrap(
    fit: Fit,
    names: Names,
    n_reps: int,
    seed: int | np.random.Generator | None,
    n_jobs: int,
    progress: bool,
) -> "BootstrapResults":
    study = fit.estimator.study
    data, clusters = study.data, fit.estimator.units(fit.clusters)
    if clusters is None and not fit.counts_repeats:
        clusters = data.subjects()[1]
    refit = _Refit(fit.estimator.portable(), type(fit.estimator), clusters, fit.params)
    root = np.random.SeedSequence(np.random.default_rng(seed).integers(2**63, size=2))
    seeds, parts = root.spawn(n_reps), batches(n_reps, max(len(data), 2000), _ROWS_PER_TASK)
    tasks = (delayed(refit)(seeds[part]) for part in parts)
    done = []
    # The outer limit restores the caller's threads even if threaded workers overlap.
    with (
        threadpool_limits(1),
        tqdm(total=n_reps, desc="Bootstrap", unit="fit", disable=not progress) as bar,
    ):
        for params in _parallel(n_jobs)(tasks):
            done.append(params)
            bar.update(len(params))
    params = pd.DataFrame(np.vstack(done), columns=names.params).dropna(how="all")
    if n_failed := n_reps - len(params):
        warn(
            f"{n_failed} of {n_reps} bootstrap refits failed or had an infinite hazard ratio, "
            "and are left out, so the spread may be understated. Merge rare levels or strata.",
            ConvergenceWarning,
        )
    return BootstrapResults(params, n_failed)


@dataclass(frozen=True, repr=False)
class BootstrapResults:
    """The coefficients of the refits that succeeded, NaN where infinite; and how many failed."""

    params: pd.DataFrame
    n_failed: int

    @property
    def bse(self) -> pd.Series:
        return self.params.std(skipna=False)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals."""
        normal_quantile(alpha)
        limits = self.params.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis([0, 1], axis=1)
        return limits.mask(self.params.isna().any(), axis=0)

    def _summary(self) -> Summary:
        table = self.conf_int().set_axis(["[0.025", "0.975]"], axis=1)
        table.insert(0, "std err", self.bse)
        title = f"Bootstrap: {len(self.params)} refits, {self.n_failed} failed"
        note = "A coefficient that an empty cell made infinite in some refit has no error."
        return Summary(title, "", [table], [note] if self.bse.isna().any() else [])

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()
