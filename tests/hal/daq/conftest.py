import os

import pytest

from hal.claims import claim


@pytest.fixture(autouse=True)
def _own_card(monkeypatch):
    """A claim holds for the whole PC, but each process of tests has a card of its own."""
    monkeypatch.setattr("hal.rig.claim", lambda device: claim(f"{device} of {os.getpid()}"))
