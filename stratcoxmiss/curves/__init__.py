"""Predictions, baselines and survival curves, with their errors, tables and plots."""
