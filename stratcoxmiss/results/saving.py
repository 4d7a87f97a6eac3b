"""Saving, loading, and letting go of the data."""

from copy import copy
from dataclasses import replace
from typing import Any, Self

from stratcoxmiss.curves.predictor import Predictor
from stratcoxmiss.diagnostics.misspecification import Checks
from stratcoxmiss.estimators.two_phase import Weighted
from stratcoxmiss.exceptions import DataWarning
from stratcoxmiss.results.summaries import Summaries
from stratcoxmiss.storage import files
from stratcoxmiss.storage.plain import pack, unpack
from stratcoxmiss.storage.records import CHECK_KEYS, WEIGHT_KEYS, Estimates
from stratcoxmiss.warn import warn


class Saving(Summaries):
    def save(
        self,
        path: files.Target | None = None,
        remove_data: bool = False,
        *,
        fname: files.Target | None = None,
    ) -> None:
        """Write the fit to a file. If that fails, an older file of the same name stays whole.

        Parameters
        ----------
        path : str, path or binary file
            Where to write.
        remove_data : bool
            Leave the subjects' rows out of the file. These results keep theirs.
        fname : optional
            statsmodels' name for `path`.

        Examples
        --------
        >>> import io
        >>> res.save(io.BytesIO(), remove_data=True)
        """
        path, results = files.one_target(path, fname), copy(self)
        if remove_data:
            results._drop_rows()
        files.write(results, path)

    @classmethod
    def load(cls, path: files.Target | None = None, *, fname: files.Target | None = None) -> Self:
        """Read a saved fit. The file is a pickle and can run code, so it must be one you trust.

        Parameters
        ----------
        path : str, path or binary file
            What :meth:`save` wrote, in this or any earlier version.
        fname : optional
            statsmodels' name for `path`.

        Returns
        -------
        StratifiedCoxResults

        Examples
        --------
        >>> import io
        >>> file = io.BytesIO()
        >>> res.save(file)
        >>> res.load(io.BytesIO(file.getvalue())).params.equals(res.params)
        True
        """
        return files.read(files.one_target(path, fname), cls)

    def remove_data(self) -> None:
        """Drop every subject's row.

        The coefficients, summaries, Wald tests and :meth:`predict` for new rows keep working. The
        baselines' jumps remain, and with them the event times.

        Examples
        --------
        >>> res.remove_data()
        >>> res.model.exog is None
        True
        """
        self._warn_of_loss("After remove_data()")
        self._drop_rows()

    def _warn_of_loss(self, when: str) -> None:
        if lost := self._names.spec.lost_on_saving():
            warn(
                f"{when}, this fit cannot predict for new rows: the formula uses "
                f"{', '.join(lost)}, which holds data or cannot be pickled, and so is left out. "
                "To keep prediction, compute the term as a column and fit again.",
                DataWarning,
            )

    def _drop_rows(self) -> None:
        checks, use_t = self._checks, self.use_t
        # Other results may still need this model's rows, so these get a model of their own.
        model = object.__new__(type(self.model))
        model.__setstate__(self._specification.pack(self._names.given, with_data=False))
        self._attach(model, model.specification, self._estimates, None)
        self._checks, self.use_t = checks, use_t

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        self._warn_of_loss("Once loaded")
        fit = self._fit_if_kept
        record = {
            "estimates": self._estimates.to_record(),
            # With the data at hand, these can wait until a summary asks for them.
            "checks": CHECK_KEYS.record(self._checks) if fit is None else None,
            "clusters": None if fit is None else fit.clusters,
            "use_t": self.use_t,
            "weighting": WEIGHT_KEYS.record(fit.estimator.phase)
            if fit and isinstance(fit.estimator, Weighted)
            else None,
        }
        return {**pack(record), "model": self.model}

    def __setstate__(self, packed: dict[str, Any]) -> None:
        record, model = unpack(packed), packed["model"]
        specification = model.specification
        estimates, fit = Estimates.from_record(record["estimates"], specification.names.link), None
        if record["checks"] is None:
            fit = estimates.restore_fit(
                specification.study, record["clusters"], record.get("weighting")
            )
            # The jumps must be at the anchor of the covariance, which new nodes may have moved.
            # The rows also show any late entry, which format 1 did not note.
            predictor = replace(Predictor.of(fit), params=estimates.predictor.params)
            estimates = replace(estimates, predictor=predictor)
        else:
            self._checks = Checks(**CHECK_KEYS.fields(record["checks"]))
        self._attach(model, specification, estimates, fit)
        self.use_t = record.get("use_t", False)
