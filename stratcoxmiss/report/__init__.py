"""Names and layouts for the numbers: labelled tables, summaries, cautions and plots."""
