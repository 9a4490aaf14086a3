"""A slice of the soak, which `make soak` runs in full."""

import pytest

from controller.kernel.states import State
from tests.invariants.cases import draw
from tests.invariants.judge import try_case
from tests.invariants.themes import THEMES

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
# A homing that finds no rest, and a lift that rings a mode of 15 Hz.
RARE += [50561, 80927, 18769]
# With attachments: a move's lobes, and right wiring on a buffer.
ATTACHED = [2593, 3332, 6585, 7482, 91969]
# A heavy slider on a slight slope, and learning whose error has not died away at the path's end.
ATTACHED += [93839, 92047, 92259]
# A fall with few samples to fit.
ATTACHED += [602795]
# A cable as weak as the friction, a lift that rings, and a long step that passes for a wrong sign.
ATTACHED += [600881, 603628, 801265]
# A drift while the ringing is waited for, and a slider that is still sinking into its buffer.
ATTACHED += [800162, 800828, 811931, 410002]
# A cable behind much drag.
ATTACHED += [810695]
THEMED = {
    # The lifting pulse's ringing, a fade that passes for a fall, and a press that would clip.
    "low_mode": [10082, 10111, 10221, 10259, 10440, 10513, 10516, 10654],
    "coil_mode": [10500, 10990, 13580, 14210],
    # Its force has a share in the load that was weighed.
    "buffer": [11280, 11370],
    # A swing that the safe setting feeds, a return that passes for an answer, and parking.
    "flexure": [11640, 10720, 12070, 12310, 14450, 10480],
    "cable": [10063, 10381],
    "cogging": [10020, 10950, 11260, 11840],
}


@pytest.mark.parametrize("seed", [*range(80), *RARE, *ATTACHED])
def test_the_invariants_hold(seed):
    found = try_case(draw(seed, attachments=seed not in RARE))
    assert found.breaches == []
    assert found.ending == "completed" or not found.is_sound


@pytest.mark.parametrize(("theme", "seed"), [(t, seed) for t in THEMES for seed in THEMED[t]])
def test_they_hold_on_hard_rigs(theme, seed):
    case = THEMES[theme](seed)
    found = try_case(case)
    assert found.breaches == []
    assert found.ending == "completed" or not found.is_sound
    if case.is_reversed:
        assert found.ending in ("reversed_polarity", "polarity_unclear")
    else:  # Even where the law does not suit the rig, the homing must.
        assert State.POSITION in found.run.samples["state"]


def test_a_weight_is_lifted_through_a_slow_amplifier():
    case = draw(400778, attachments=False)
    case.rig["lag_s"] = 1.9e-3
    found = try_case(case)
    assert (found.ending, found.breaches) == ("completed", [])
