"""A slice of the soak, which `make soak` runs in full."""

import pytest

from tests.invariants.cases import draw
from tests.invariants.judge import try_case

# Rare kinds: a swing that passes for a touch (1912, 3876), one that clips on one side (17891), a
# slip within a bounce (4990), a stride entered too fast (2883), falls (1621, 2415, 3125,
# 3270), a catch that sets a low mode swinging (731, 2125, 5266), and a swing that passes for a
# change of the load (1734, 3367); a count that freezes in a light parking (31312), a coil that
# drops out in the polarity test (33218), and a swing that passes for a wrong sign (33875, 50939).
RARE = [731, 1621, 1734, 1912, 2125, 2415, 2883, 3125, 3270, 3367, 3876, 4990, 5266]
RARE += [17891, 31312, 33218, 33875, 50939]
# Falls that ring, with either wiring.
RARE += [1695, 7525, 10556, 13275, 34018, 53549, 53945, 105502, 115304, 123892]
# A low mode that hides the sign, or must be braked through.
RARE += [33909, 51165, 51966, 53010, 67091]
# A slider that rings or bounces on its buffer, or behind a switch.
RARE += [30298, 31545, 33515, 33571, 51328, 71658, 72795, 73357, 73706, 73979]
# A dead coil beside a hum, a slow swing or a drift; and a path too quick for an unstated weight.
RARE += [53072, 53681, 70126, 50988]
# A swing that the fit misreads, a verdict while sinking into a buffer, and a light slider's step.
RARE += [81240, 81679, 81289]
# With attachments: a move's lobes, and right wiring on a buffer.
ATTACHED = [2593, 3332, 6585, 7482, 91969]
# A heavy slider on a slight slope, and learning whose error has not died away at the path's end.
ATTACHED += [93839, 92047, 92259]
# A fall with few samples to fit.
ATTACHED += [602795]


@pytest.mark.parametrize("seed", [*range(80), *RARE, *ATTACHED])
def test_the_invariants_hold(seed):
    found = try_case(draw(seed, attachments=seed not in RARE))
    assert found.breaches == []
    assert found.ending == "completed" or not found.is_sound
