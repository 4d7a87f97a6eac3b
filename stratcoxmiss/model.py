"""The model: reads the user's input, and ties the likelihood to its results."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from stratcoxmiss import design
from stratcoxmiss.arguments import check_choice, check_count
from stratcoxmiss.covariance.observed import ObservedCovariance
from stratcoxmiss.curves.tables import read_times
from stratcoxmiss.data import Floats, Rows
from stratcoxmiss.design.limits import MAX_STARTS
from stratcoxmiss.design.roles.outcome import warn_of_unit
from stratcoxmiss.estimators.fit import COV_TYPES, ESTIMATORS, Fit, check_cov_type
from stratcoxmiss.likelihood.likelihood import Likelihood
from stratcoxmiss.likelihood.links import LINKS
from stratcoxmiss.likelihood.maximise import MAXITER, TOL, Maximum
from stratcoxmiss.likelihood.starts import Starts
from stratcoxmiss.likelihood.timeline import Pooling
from stratcoxmiss.results import StratifiedCoxResults
from stratcoxmiss.specification import Cuts, Specification
from stratcoxmiss.storage.plain import unpack
from stratcoxmiss.warn import warn


class StratifiedCox(LikelihoodModel):
    """The Cox model, with the stratum or any covariates unknown for some subjects.

    The hazard in stratum k is λ_k(t) exp(β′X), and the probability of the
    stratum given W follows a multinomial logit or an ordered model. Unlabelled subjects enter the
    likelihood as a mixture over the strata. Most users will call :meth:`from_formula`, which
    can also model gaps in covariates, and competing causes.

    Parameters
    ----------
    endog : array_like
        Time of the event or of censoring.
    exog : array_like or None
        Hazard covariates X, with no constant.
    status : array_like, optional
        1 or True for an event, 0 or False if censored. By default every row is an event.
    strata : array_like or None
        The stratum labels, missing where unknown. None gives the ordinary Cox model.
    exog_strata : array_like, optional
        The covariates W of the stratum model, used as given. By default a constant and `exog`.
    entry : array_like, optional
        Each row is at risk on (entry, endog].
    pooling : {"auto", "none"}, int or sequence of float
        The windows within which the strata's hazards are proportional: chosen from the number of
        labelled events, a number of windows, or the cut points. "none" gives the estimator of
        Detais and Dupuy, which is inconsistent when events are unlabelled.
    reference : label, optional
        The stratum whose coefficients are zero; by default the first.
    tau : float, optional
        The end of the study. Later follow-up is censored there.
    missing : {"drop", "model", "raise"}
        What to do with a gap in a covariate that has no bar. Dropped rows are warned of. "model"
        gives each such variable a bar, and keeps its rows; it needs a formula.
    unknown : sequence, optional
        Further label values that mean "not observed".
    ties : {"breslow", "efron"}
        The rule for tied event times. R's default is "efron".
    link : {"logit", "ordered-logit", "ordered-probit"}
        The stratum model. The ordered ones need numeric labels or an ordered categorical.
    weights : str or array_like, optional
        Positive weights of the subjects. Use ``cov_type="robust"`` for sampling weights.
    offset : str or array_like, optional
        Added to the log hazard.
    id : str or array_like, optional
        The subject to whom each row belongs.
    labelling : str or array_like, optional
        What predicts who has a label, for weighted and raked fits: terms, which may use the event,
        the time and ``offset()``; or a matrix, for a model from arrays. A constant is added. By
        default each cause's event, and every term of the models that is known for everyone.
    sampling : str or array_like, optional
        Each subject's known probability of being measured, in (0, 1]. Weights start from it, and
        are raked to `labelling`, which is then by default the event alone.
    competing : dict or str, optional
        Each other cause's name and condition, as ``{"transplant": "status == 1"}``; it needs a
        formula. A cause takes the hazard terms, or its own after a ``~``.

    Examples
    --------
    >>> from stratcoxmiss import StratifiedCox, datasets
    >>> pbc = datasets.load_pbc()
    >>> model = StratifiedCox(pbc.time, pbc[["age", "bili"]], pbc.status == 2, strata=pbc.hepato)
    >>> model.exog_names
    ['age', 'bili', 'hepato[1]:Intercept', 'hepato[1]:age', 'hepato[1]:bili']
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None,
        status: ArrayLike | None = None,
        *,
        strata: ArrayLike | None,
        exog_strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        reading = self._take_options(**options)
        self._specify(design.from_arrays(endog, exog, status, strata, exog_strata, entry, reading))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: ArrayLike | None = None,
        *,
        engine: str = "formulaic",
        eval_env: Any = 0,
        **options: Any,
    ) -> Self:
        """Build the model from a formula and a table.

        A formula runs as Python code, so it must come from a source that you trust.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, event) ~ x1 + x2 | strata(S) ~ w1 + w2"``: the outcome, the
            hazard terms, the partly observed stratum, and the terms that predict it. Further bars,
            as ``| grade ~ w | normal(np.log(z)) ~ w``, model other factors and numbers.
        data : DataFrame, polars or Arrow table, or dict of arrays
            The variables.
        subset : array_like, optional
            A mask, or the index labels, of the rows to use.
        engine : {"formulaic", "patsy"}
            The library that turns terms into columns.
        eval_env : int or mapping
            Where to find names that are not columns: so many frames above the caller, or here.
        **options
            As for :class:`StratifiedCox`, from `pooling` on.

        Returns
        -------
        StratifiedCox

        Examples
        --------
        >>> formula = "Surv(edrel, rel) ~ age | strata(histol) ~ C(instit) + age"
        >>> StratifiedCox.from_formula(formula, wilms, pooling=3).cuts
        array([196., 375.])
        """
        model = cls.__new__(cls)
        reading = model._take_options(**options)
        namespace = design.caller_namespace(eval_env)
        model._specify(design.from_formula(formula, data, subset, engine, namespace, reading))
        return model

    def _take_options(
        self, pooling: Any = "auto", ties: str = "breslow", link: str = "logit", **reading: Any
    ) -> design.InputOptions:
        check_choice("ties", ties, ("breslow", "efron"))
        check_choice("link", link, LINKS)
        known = sorted({"pooling", "ties", "link", *asdict(design.InputOptions())} - {"ordered"})
        if unknown := [name for name in reading if name not in known]:
            raise TypeError(f"StratifiedCox has no option {unknown[0]!r}. Its options are {known}.")
        self.pooling, self.ties, self.link = pooling, ties, link
        return design.InputOptions(**reading, ordered=link != "logit")

    def _specify(self, built: design.Design) -> None:
        options = _read_pooling(self.pooling, built.spec), self.ties, self.link
        self._attach(Specification(*options, built.spec, built, built.n_dropped))

    def _attach(self, specification: Specification) -> None:
        self.specification, names = specification, specification.names.params
        self.pooling, self.ties = specification.pooling, specification.ties
        self.link, self.formula = specification.link, specification.spec.formula
        if len(set(names)) < len(names):
            raise ValueError(f"Two coefficients have one name among {names}. Rename a column.")
        built = specification.design
        super().__init__(np.zeros(1) if built is None else built.data.time, hasconst=False)
        self.data.xnames, self.data.ynames = list(names), specification.spec.time_name
        self.endog: Floats | None = None if built is None else built.data.time
        self.exog: Floats | None = None if built is None else built.data.known_exog()
        self._last_profile: tuple[Floats, Maximum] | None = None

    @property
    def likelihood(self) -> Likelihood:
        """The array-level object that runs EM and profiling. Its own members may change."""
        return self.specification.study.likelihood

    @property
    def cuts(self) -> Cuts:
        """The windows' cut points, by any cause and known stratum; None for ``pooling="none"``."""
        return self.specification.cuts

    def fit(
        self,
        *,
        method: str = "em",
        cov_type: str = "observed",
        groups: str | ArrayLike | None = None,
        tilt: Mapping[Any, float] | None = None,
        start_params: ArrayLike | None = None,
        starts: Starts = "auto",
        maxiter: int = MAXITER,
        tol: float = TOL,
        disp: bool = False,
        check: bool = True,
    ) -> StratifiedCoxResults:
        """Estimate the coefficients and the baselines.

        Parameters
        ----------
        method : {"em", "raked", "weighted", "complete-case", "calibration"}
            "em" is maximum likelihood on all subjects. "weighted" fits the labelled subjects, with
            weights from the `labelling` model; "raked" adjusts those weights with all that the
            unlabelled show, and is usually more precise. Both hold if the stratum model is wrong,
            and have two-phase sandwich errors. "complete-case" drops the unlabelled.
            "calibration", that of Dupuy and Leconte, is biased.
        cov_type : {"observed", "profile", "operator", "robust"}
            The inverse of the observed information; of the profile likelihood's numerical
            curvature; of the matrix printed by Detais and Dupuy, which is not valid; or the
            sandwich.
        groups : str or array_like, optional
            The clusters for ``cov_type="robust"``, which weighted and raked fits always have. By
            default each subject is one.
        tilt : dict, optional
            ``{label: δ}`` supposes that the odds of lacking a label are exp(δ) times larger in that
            stratum than in those not named, given the `labelling` terms.
        start_params : array_like, optional
            By default β is zero and γ is near its fit to the labelled subjects.
        starts : "auto" or int
            How many starting points to try, up to 1,000; the highest maximum is returned. Without
            `start_params`, "auto" tries several if labelled events are few or a skewed covariate
            is crossed with the label.
        maxiter : int
            The largest number of iterations from each start.
        tol : float
            Stop when the score and the remaining step, in standard errors, are shorter than this.
        disp : bool
            Print a line for each iteration.
        check : bool
            With "em" and any gap, also rake, and warn if the two disagree; see ``test_agreement``.

        Returns
        -------
        StratifiedCoxResults

        Examples
        --------
        >>> formula = "Surv(edrel, rel) ~ age | strata(histol) ~ C(instit) + age"
        >>> res = StratifiedCox.from_formula(formula, wilms).fit()
        >>> res.converged, res.nobs
        (True, 4028)
        """
        check_choice("method", method, ESTIMATORS)
        check_choice("cov_type", cov_type, COV_TYPES)
        if not (isinstance(starts, str) and starts == "auto"):
            check_count('starts, if not "auto",', starts, 1, MAX_STARTS)
        check_count("maxiter", maxiter, 0)
        if not (isinstance(tol, Real) and 0 < tol < 1):
            raise ValueError(f"tol must lie between 0 and 1; got {tol!r}.")
        built, clusters = self.specification.require_design(), None
        if groups is not None and cov_type == "observed" and not ESTIMATORS[method].has_likelihood:
            cov_type = "robust"
        if cov_type == "robust":
            clusters = built.data.subjects()[1] if groups is None else built.clusters(groups)
        elif groups is not None:
            raise ValueError('groups= names the clusters of cov_type="robust". Pass that too.')
        deltas = None if tilt is None else self.specification.read_tilt(tilt)
        # Equal tilts give every stratum the same factor, which is the default fit.
        estimator = self.specification.estimator(
            method, deltas if deltas and np.ptp(deltas) else None
        )
        check_cov_type(estimator, cov_type)
        start = None if start_params is None else self._read_params(start_params)
        maximum = estimator.likelihood.maximise(
            start, maxiter, tol, _print_progress if disp else None, starts
        )
        if disp:
            print("Computing standard errors", flush=True)
        fit = Fit(estimator, maximum, cov_type, clusters)
        return StratifiedCoxResults(self, self.specification, fit, check=check)

    def loglike(self, params: ArrayLike) -> float:
        """Evaluate the profile log-likelihood: its maximum over the baselines.

        It is the likelihood of all the rows, whichever `method` a fit used.

        Parameters
        ----------
        params : array_like
            β and γ, in the order of ``exog_names``.

        Returns
        -------
        float

        Examples
        --------
        >>> model = StratifiedCox.from_formula("Surv(edrel, rel) ~ age", wilms)
        >>> model.loglike([0.01]) > model.loglike([0.0])
        True
        """
        return self._profile(params).state.llf

    def score(self, params: ArrayLike) -> Floats:
        """Evaluate the gradient of :meth:`loglike`.

        Parameters
        ----------
        params : array_like
            β and γ, in the order of ``exog_names``.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> model = StratifiedCox.from_formula("Surv(edrel, rel) ~ age", wilms)
        >>> abs(model.score(model.fit().params)).round(2)
        array([0.])
        """
        return self._profile(params).information.score()[0] @ self.likelihood.scaling.from_original

    def hessian(self, params: ArrayLike) -> Floats:
        """Evaluate the second derivatives of :meth:`loglike`.

        Parameters
        ----------
        params : array_like
            β and γ, in the order of ``exog_names``.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> model = StratifiedCox.from_formula("Surv(edrel, rel) ~ age", wilms)
        >>> res = model.fit()
        >>> (-model.hessian(res.params) @ res.cov_params().to_numpy()).round(6)
        array([[1.]])
        """
        convert = self.likelihood.scaling.from_original
        return -convert.T @ ObservedCovariance(self._profile(params).information).schur @ convert

    def information(self, params: ArrayLike) -> Floats:
        """Evaluate the observed information, which is minus :meth:`hessian`.

        Parameters
        ----------
        params : array_like
            β and γ, in the order of ``exog_names``.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> model = StratifiedCox.from_formula("Surv(edrel, rel) ~ age", wilms)
        >>> model.information([0.01]).shape
        (1, 1)
        """
        return -self.hessian(params)

    def predict(self, params: ArrayLike, exog: Any = None) -> Floats:
        """Evaluate the event's β'X plus the offset at any β. The results' ``predict`` does more.

        Parameters
        ----------
        params : array_like
            β and γ, in the order of ``exog_names``.
        exog : table, optional
            New rows; by default the model's own. If a term uses the label, they all need one.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> model = StratifiedCox.from_formula("Surv(edrel, rel) ~ age", wilms)
        >>> model.predict([0.01], {"age": [12, 60]})
        array([0.12, 0.6 ])
        """
        if exog is None:
            rows: Rows = self.specification.require_design().data
        else:
            rows, _ = self.specification.spec.encode(exog, strata=False, known_stratum=False)
        slopes = self._read_params(params)[: rows.n_hazard]
        if rows.column_cause is not None:
            slopes[self.specification.spec.cause_columns[0].stop :] = 0
        if rows.loadings is not None:
            if not rows.labelled.all():
                raise ValueError(
                    "A hazard term uses the label, which some of these rows lack. The results' "
                    "predict() averages over their labels."
                )
            slopes = (slopes @ rows.loadings)[rows.allowed.argmax(axis=1)]
        return (rows.exog * slopes).sum(axis=1) + (0 if rows.offset is None else rows.offset)

    def __repr__(self) -> str:
        return self.specification.describe()

    def _profile(self, params: ArrayLike) -> Maximum:
        # Optimisers ask for the value and its derivatives at one point in turn.
        values = self._read_params(params)
        if self._last_profile is None or not np.array_equal(values, self._last_profile[0]):
            self._last_profile = values, self.likelihood.profile(values)
            if not self._last_profile[1].converged:
                warn("The baselines did not converge at these coefficients.", ConvergenceWarning)
        return self._last_profile[1]

    def _read_params(self, params: ArrayLike) -> Floats:
        names = self.specification.names.renamed(self.exog_names).params
        if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
            params = params.reindex(names)
        values = np.array(params, dtype=float, ndmin=1)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise ValueError(
                f"Give one finite value for each of the {len(names)} coefficients {names}."
            )
        return values

    def __getstate__(self) -> dict[str, Any]:
        names = self.specification.names.renamed(self.exog_names)
        return self.specification.pack(names.given)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        record = unpack(packed)
        self._attach(Specification.from_record(record))
        self.data.xnames = list(record.get("names") or self.exog_names)


def _read_pooling(pooling: Any, spec: design.DesignSpec) -> Pooling:
    if isinstance(pooling, str):
        check_choice(
            "pooling, if not a number of windows or a list of cut points,",
            pooling,
            ("auto", "none"),
        )
        return "auto" if pooling == "auto" else "none"
    if np.ndim(pooling) == 0:
        check_count("pooling, as a number of windows,", pooling, 1)
        return int(pooling)
    cuts: Sequence[float] = read_times(pooling).tolist() if len(pooling) else []
    if not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise ValueError(
            f"The cut points in pooling must be finite and increasing; got {pooling!r:.80}."
        )
    if pd.Index(np.ravel(pooling)).dtype.kind == "m" and not spec.time_in_days:
        warn_of_unit("pooling", spec.time_name)
    return tuple(cuts)


def _print_progress(iteration: int, llf: float, score_norm: float) -> None:
    print(f"Iteration {iteration:3d}: log-likelihood {llf:.6f}, score {score_norm:.1e}", flush=True)
