"""The stratified Cox model when the stratum is unknown for some subjects."""

from stratcoxmiss import datasets, exceptions, simulate
from stratcoxmiss.model import StratifiedCox
from stratcoxmiss.results import StratifiedCoxResults

__all__ = ["StratifiedCox", "StratifiedCoxResults", "datasets", "exceptions", "simulate"]
__version__ = "0.2.0"
