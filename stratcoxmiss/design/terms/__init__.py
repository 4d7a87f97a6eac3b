"""From terms and clean columns to matrices, by a recipe that new rows can follow."""
