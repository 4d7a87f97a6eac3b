"""Simulated cohorts with a known truth, for planning a study or checking the method."""

from stratcoxmiss.simulate.cohorts import cohort
from stratcoxmiss.simulate.truth import Cohort

__all__ = ["Cohort", "cohort"]
