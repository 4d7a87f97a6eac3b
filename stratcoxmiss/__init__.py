"""Cox regression when the stratum or any covariates are unknown for some subjects."""

from stratcoxmiss import datasets, exceptions, sampling, simulate
from stratcoxmiss.model import StratifiedCox
from stratcoxmiss.results import StratifiedCoxResults

__all__ = [
    "StratifiedCox",
    "StratifiedCoxResults",
    "datasets",
    "exceptions",
    "sampling",
    "simulate",
]
__version__ = "0.3.0"
