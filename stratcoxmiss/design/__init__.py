"""From a formula and a table, or from arrays, to the checked arrays of a model.

Formulas are read by `tokens`, `formula`, `algebra` and `syntax`, and their names resolved by
`binding`. Data come in through `table` (and `arrays`), and are cleaned by `columns` alone.
`variables` chooses the rows, and `build` makes a `Design` of them, whose `Coding` takes new rows
through the same `expression`, `matrix` and `strata` objects that coded the fit.
"""

from stratcoxmiss.design.builders import from_arrays, from_formula
from stratcoxmiss.design.coding import Coding
from stratcoxmiss.design.design import Design
from stratcoxmiss.design.namespace import caller_namespace
from stratcoxmiss.design.options import InputOptions
from stratcoxmiss.design.rank import check_rank

__all__ = [
    "Coding",
    "Design",
    "InputOptions",
    "caller_namespace",
    "check_rank",
    "from_arrays",
    "from_formula",
]
