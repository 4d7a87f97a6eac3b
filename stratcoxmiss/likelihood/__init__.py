"""The likelihood and its maximisation, on arrays only.

Rows, subjects or jumps run along an array's last axis, strata along the one before it, and any
batch of directions along the first. Coefficients here are those of the standardised covariates.
"""
