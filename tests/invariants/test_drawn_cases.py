"""A slice of the soak, which `make soak` runs in full."""

import pytest

from tests.invariants.cases import draw
from tests.invariants.judge import try_case


@pytest.mark.parametrize("seed", range(80))
def test_the_invariants_hold(seed):
    found = try_case(draw(seed))
    assert found.breaches == []
    assert found.ending == "completed" or not found.is_sound
