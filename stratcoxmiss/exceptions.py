"""The errors and warnings of this package.

Failure to converge uses :class:`statsmodels.tools.sm_exceptions.ConvergenceWarning`.
"""

__all__ = ["DataError", "DataWarning", "EstimatorWarning", "FormulaError"]


class FormulaError(ValueError):
    """The formula cannot be read, or names something that does not exist.

    Examples
    --------
    >>> from stratcoxmiss import StratifiedCox, datasets
    >>> StratifiedCox.from_formula("edrel ~ age", datasets.load_wilms())
    Traceback (most recent call last):
    stratcoxmiss.exceptions.FormulaError: ...
    """


class DataError(ValueError):
    """The data cannot give the fit or the prediction that was asked for.

    Examples
    --------
    >>> from stratcoxmiss import StratifiedCox, datasets
    >>> StratifiedCox.from_formula("Surv(time, status) ~ age", datasets.load_pbc())
    Traceback (most recent call last):
    stratcoxmiss.exceptions.DataError: ...
    """


class DataWarning(UserWarning):
    """The data were used, but rows were dropped or a value may not mean what it seems.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", DataWarning)  # stop rather than drop rows
    """


class EstimatorWarning(UserWarning):
    """The numbers were computed, but there is reason not to trust some of them.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", EstimatorWarning)  # stop at a doubtful fit
    """
