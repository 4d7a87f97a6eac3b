"""Each kind of input is tried by one route, and the routes take turns.

Columns are cleaned before an engine or the array interface sees them, so the whole product adds
little. ``EVERY_ROUTE=1 pytest tests/design`` runs it all the same.
"""

import os
from collections import defaultdict
from pathlib import Path

import pytest

from tests.design.helpers import ENGINES, ROUTES, table

HERE = Path(__file__).parent
WAYS = {"engine": ENGINES, "route": ROUTES}


@pytest.fixture(params=ENGINES)
def engine(request):
    return request.param


@pytest.fixture(params=ROUTES)
def route(request):
    return request.param


@pytest.fixture
def data():
    return table()


def out_of_turn(cases, fixture):
    """The cases of one test that lie off a Latin square of its inputs by the fixture's values."""
    ways, turns = WAYS[fixture], dict.fromkeys(cases, 0)
    if any(case.callspec.params[fixture] not in ways for case in cases):
        return []
    for name in cases[0].callspec.params.keys() - {fixture}:
        position = {}
        for case in cases:
            turns[case] += position.setdefault(id(case.callspec.params[name]), len(position))
    off = [c for c in cases if c.callspec.params[fixture] != ways[turns[c] % len(ways)]]
    taken = {case.callspec.params[fixture] for case in set(cases) - set(off)}
    # With fewer inputs than routes, the first input also takes those that are left.
    return [case for case in off if turns[case] or case.callspec.params[fixture] in taken]


def pytest_collection_modifyitems(config, items):
    if os.environ.get("EVERY_ROUTE"):
        return
    tests = defaultdict(list)
    for item in items:
        # The engines do differ in how they code terms.
        if HERE in item.path.parents and item.path.parent.name != "terms":
            for fixture in WAYS.keys() & getattr(getattr(item, "callspec", None), "params", {}):
                tests[item.function, fixture].append(item)
    spare = {case for (_, fixture), cases in tests.items() for case in out_of_turn(cases, fixture)}
    config.hook.pytest_deselected(items=list(spare))
    items[:] = [item for item in items if item not in spare]
