"""From any kind of table, or from arrays, to clean columns and their levels."""
