"""What programs may rely on. A change to public_api.txt is a change to that promise."""

import inspect
import subprocess
import sys
from pathlib import Path

import stratcoxmiss
from stratcoxmiss import StratifiedCox, datasets, exceptions, simulate
from stratcoxmiss.adjusted.survival import AdjustedSurvival
from stratcoxmiss.sensitivity.table import Sensitivity

RECORD = Path(__file__).with_name("public_api.txt")


def own_members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("stratcoxmiss")]
    return sorted({name for base in ours for name in vars(base)})


def public_members(cls):
    for member in own_members(cls):
        if not member.startswith("_"):
            yield f"{cls.__name__}.{member}", getattr(cls, member)


def public_objects():
    for module in (stratcoxmiss, datasets, exceptions, simulate):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}", value
            if isinstance(value, type):
                yield from public_members(value)
    # Users get these from the results, and never import them.
    for returned in AdjustedSurvival, Sensitivity:
        yield from public_members(returned)


def signature(value):
    if not (inspect.isroutine(value) and callable(value)) and value is not StratifiedCox:
        return ""
    parameters = inspect.signature(value).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def test_signatures_are_as_recorded():
    recorded = RECORD.read_text("utf-8").splitlines()
    assert [name + signature(value) for name, value in public_objects()] == recorded


def test_every_public_function_has_an_example():
    functions = {name: value for name, value in public_objects() if signature(value)}
    assert [name for name, value in functions.items() if ">>>" not in value.__doc__] == []


def test_importing_loads_no_plotting_or_cluster_library():
    code = "import sys, stratcoxmiss; print({'matplotlib', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
