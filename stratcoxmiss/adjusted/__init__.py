"""Curves standardised over a cohort, with a variable set to each of some values."""
