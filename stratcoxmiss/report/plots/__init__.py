"""Plots: `contents` chooses the numbers that each shows, and `drawing` puts them on axes."""
