import contextlib
import logging

import pytest

from tests.ncm_ryu.controller.simulation import Simulation


@pytest.fixture
def simulate(caplog):
    """Makes simulations, and fails the test if the controller logged an error."""
    with contextlib.ExitStack() as stack:
        yield lambda *args, **kwargs: stack.enter_context(Simulation(*args, **kwargs))
    assert not [record for record in caplog.get_records("call") if record.levelno >= logging.ERROR]
