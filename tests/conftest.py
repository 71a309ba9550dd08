import logging

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

# What a test sees printed must not depend on which kernels earlier tests have compiled.
logging.getLogger("slotsim.kernels.core.compiler").setLevel(logging.WARNING)


@pytest.fixture(autouse=True)
def _no_terminal(monkeypatch):
    """Tables fit the terminal's width, which pytest's workers would pass on."""
    monkeypatch.delenv("COLUMNS", raising=False)
