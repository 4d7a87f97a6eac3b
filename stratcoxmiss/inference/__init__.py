"""Tests, intervals, hazard ratios, residuals, concordance and the bootstrap."""
