"""Saved fits: versioned records of plain values, and the files that hold them."""
