"""Whom to measure in the next wave of a two-phase study."""
