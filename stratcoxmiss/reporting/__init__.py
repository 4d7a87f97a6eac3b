"""The summary, a paper's tables and the forest plot. They lay numbers out, and estimate none."""
