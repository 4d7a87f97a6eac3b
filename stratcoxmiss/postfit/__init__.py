"""What follows from a fit, on arrays: curves, residuals, tests and the bootstrap."""
