"""Names, text in each format, and axes: what every topic shows its numbers with."""
