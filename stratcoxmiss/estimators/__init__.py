"""A class for each method of fitting, which supplies its rows, weights and influences."""
