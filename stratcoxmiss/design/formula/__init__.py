"""From the text of a formula to its parts and their terms. No data are read here."""
