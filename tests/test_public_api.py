"""What programs may rely on. A change to public_api.txt is a change to that promise.

``python -m tests.test_public_api`` adds to the record, and refuses to take anything away.
public_api_released.txt is the record as it stood at the last release.
"""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import stratcoxmiss
from stratcoxmiss import StratifiedCox, datasets, exceptions, sampling, simulate
from stratcoxmiss.adjusted.survival import AdjustedSurvival
from stratcoxmiss.inference.bootstrap import BootstrapResults
from stratcoxmiss.planning.plan import Plan
from stratcoxmiss.reporting.paper import PaperTable
from stratcoxmiss.sensitivity.table import Sensitivity, TippingPoints

RECORD = Path(__file__).with_name("public_api.txt")
RELEASED = RECORD.with_name("public_api_released.txt")
# Users get these from the results, and never import them.
RETURNED = AdjustedSurvival, Sensitivity, BootstrapResults, PaperTable, TippingPoints, Plan


def fields_of(cls):
    return vars(cls).get("__dataclass_fields__", ())


def own_members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("stratcoxmiss")]
    return sorted({name for base in ours for name in [*vars(base), *fields_of(base)]})


def public_members(cls):
    for member in own_members(cls):
        if not member.startswith("_"):
            yield f"{cls.__name__}.{member}", getattr(cls, member, None)


def public_objects():
    for module in (stratcoxmiss, datasets, exceptions, sampling, simulate):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}", value
            if isinstance(value, type):
                yield from public_members(value)
    for returned in RETURNED:
        yield from public_members(returned)


def signature(value):
    if not (inspect.isroutine(value) and callable(value)) and value is not StratifiedCox:
        return ""
    parameters = inspect.signature(value).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def current_lines():
    return [name + signature(value) for name, value in public_objects()]


def parameters(line):
    """A line's positional and keyword-only parameters with their defaults, and its * and **."""
    found = ast.parse(f"def f({line.partition('(')[2]}: ...").body[0].args
    ordered = [*found.posonlyargs, *found.args]
    defaults = [None] * (len(ordered) - len(found.defaults)) + found.defaults
    positional = [
        (each.arg, default and ast.unparse(default), each in found.posonlyargs)
        for each, default in zip(ordered, defaults, strict=True)
    ]
    named = {
        (each.arg, default and ast.unparse(default))
        for each, default in zip(found.kwonlyargs, found.kw_defaults, strict=True)
    }
    return positional, named, (bool(found.vararg), bool(found.kwarg))


def extends(new, old):
    """Whether the lines differ by optional arguments at most, which no old call can reach."""
    if "(" not in new or "(" not in old:
        return new == old
    (positional, named, stars), (before, named_before, stars_before) = map(parameters, (new, old))
    added = [*positional[len(before) :], *(named - named_before)]
    return (
        positional[: len(before)] == before
        and named >= named_before
        and all(default is not None for _, default, *_ in added)
        and all(now >= then for now, then in zip(stars, stars_before, strict=True))
        and (positional == before or not stars_before[0])
    )


def broken(released, lines):
    now = {line.partition("(")[0]: line for line in lines}
    return [old for old in released if not extends(now.get(old.partition("(")[0], ""), old)]


def test_signatures_are_as_recorded():
    assert current_lines() == RECORD.read_text("utf-8").splitlines()


def test_released_signatures_only_gain_optional_arguments():
    assert broken(RELEASED.read_text("utf-8").splitlines(), current_lines()) == []


@pytest.mark.parametrize(
    ("line", "keeps"),
    [
        ("f(a, b=1, *, d=3, c=2, **rest)", True),
        ("f(a, b=1, d=3, *, c=2, **rest)", True),
        ("f(a, d=3, b=1, *, c=2, **rest)", False),
        ("f(a, b=1, *, c=2, d, **rest)", False),
        ("f(a, b=0, *, c=2, **rest)", False),
        ("f(a, *, b=1, c=2, **rest)", False),
        ("f(a, /, b=1, *, c=2, **rest)", False),
        ("f(a, b=1, **rest)", False),
        ("f(a, b=1, *, c=2)", False),
        ("g(a, b=1, *, c=2, **rest)", False),
        ("f", False),
    ],
)
def test_what_counts_as_a_break(line, keeps):
    assert (not broken(["f(a, b=1, *, c=2, **rest)"], [line])) == keeps


def test_every_public_function_has_an_example():
    functions = {name: value for name, value in public_objects() if signature(value)}
    bare = [name for name, value in functions.items() if ">>>" not in (value.__doc__ or "")]
    # These keep the names and uses that pandas and statsmodels give them.
    familiar = "PaperTable.to_", "BootstrapResults.conf_int"
    assert [name for name in bare if not name.startswith(familiar)] == []


def test_importing_loads_no_plotting_or_cluster_library():
    code = "import sys, stratcoxmiss; print({'matplotlib', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


if __name__ == "__main__":
    if lost := broken(RELEASED.read_text("utf-8").splitlines(), current_lines()):
        sys.exit("\n".join(["These released lines are gone or changed:", *lost]))
    RECORD.write_text("\n".join(current_lines()) + "\n", "utf-8")
