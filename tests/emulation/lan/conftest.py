import pytest

from tests.emulation.lan.stock import StockNetwork


@pytest.fixture(scope="package")
def lan():
    with StockNetwork() as network:
        yield network
