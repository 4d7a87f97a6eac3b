"""From a formula and a table, or from arrays, to the checked arrays of a model.

`formula/` reads the text, `tables/` cleans the columns, `terms/` makes matrices of the two, and
`roles/` reads the outcome, label and subjects. `assembly` joins them into a `Design` of the fitted
rows, whose `DesignSpec` takes new rows through the same steps.
"""

from stratcoxmiss.design.entry_points import from_arrays, from_formula
from stratcoxmiss.design.fitted_rows import Design
from stratcoxmiss.design.new_rows import encode_with_outcomes
from stratcoxmiss.design.options import InputOptions
from stratcoxmiss.design.rank import check_rank
from stratcoxmiss.design.spec import DesignSpec
from stratcoxmiss.design.terms.namespace import caller_namespace

__all__ = [
    "Design",
    "DesignSpec",
    "InputOptions",
    "caller_namespace",
    "check_rank",
    "encode_with_outcomes",
    "from_arrays",
    "from_formula",
]
