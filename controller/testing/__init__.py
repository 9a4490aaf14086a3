"""For pytest: `LawContract` for a law of your own, and a fixture for your own HIL tests.

from controller.testing import hil_rig

def test_settles_over_a_lossy_link(hil_rig):
    rig = hil_rig("rig.yaml", link="serial", drop="5 %")
    assert rig.step(size="10 um", save=False).settling_time_s < 0.11
    assert not rig.truth()["enabled"]
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

from controller.config.load import ConfigLike
from controller.experiments.hil import HilRig
from controller.testing.law_contract import LawContract

__all__ = ["LawContract", "hil_rig"]


@pytest.fixture
def hil_rig() -> Iterator[Callable[..., HilRig]]:
    """Starts a `HilRig`, in lockstep unless told otherwise, and ends it with the test."""
    with ExitStack() as started:

        def start(config: ConfigLike = None, *, lockstep: bool = True, **link: Any) -> HilRig:
            return started.enter_context(HilRig(config, lockstep=lockstep, **link))

        yield start
