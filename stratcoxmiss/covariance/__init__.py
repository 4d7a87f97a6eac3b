"""Estimators of the covariance of the coefficients and the baselines, one in each module."""
