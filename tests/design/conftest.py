import pytest

from tests.design.helpers import ENGINES, ROUTES, table


@pytest.fixture(params=ENGINES)
def engine(request):
    return request.param


@pytest.fixture(params=ROUTES)
def route(request):
    return request.param


@pytest.fixture
def data():
    return table()
