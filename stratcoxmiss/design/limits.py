"""Sizes beyond which input is refused, before anything large is allocated."""

from stratcoxmiss.exceptions import DataError

MAX_FORMULA_LENGTH = 100_000
MAX_BRACKET_DEPTH = 100
MAX_EXPANSION_STEPS = 250_000
# A term's coding looks at every subset of its factors.
MAX_INTERACTION_ORDER = 10
MAX_STRATA = 100
MAX_COLUMNS = 2_000
MAX_COEFFICIENTS = 5_000
MAX_LABELLING_COLUMNS = 500
# Each of these is a fit.
MAX_STARTS = 1_000
MAX_TILTS = 1_000
MAX_REFITS = 100_000


def check_width(n_columns: int, cause: str) -> None:
    """Refuse a design of `n_columns` or more, for which `cause` is most to blame."""
    if n_columns > MAX_COLUMNS:
        raise DataError(
            f"The design would have at least {n_columns:,} columns, and the limit is "
            f"{MAX_COLUMNS:,}. The widest part is {cause}. Use fewer terms or levels; a variable "
            "with many levels can be an always-known strata() term, which takes no columns."
        )
