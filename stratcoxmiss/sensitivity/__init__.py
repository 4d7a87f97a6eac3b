"""What becomes of the estimates if labels are missing not at random."""
