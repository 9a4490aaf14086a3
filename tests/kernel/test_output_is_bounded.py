from contextlib import suppress

from hypothesis import HealthCheck, assume, example, given, settings
from hypothesis import strategies as st

from controller import InputError, RefusedError, TripError, load_config, step
from tests.scripted import DAC, MOST_COUNTS, RIG

COUNTS = st.one_of(st.integers(-300, 300), st.integers(-(2**33), 2**33), st.floats())


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@settings(
    max_examples=150,  # Many more are drawn and refused.
    suppress_health_check=[*settings().suppress_health_check, HealthCheck.filter_too_much],
)
@example(
    counts=[-214, 26472546],
    law="smc",
    mass_kg=1,
    settling_s=0.09,
    resolution_m=3e-7,
    limits_v=(1, 1),
    invert=True,
    notched=True,
    trips_widened=True,
)  # must end, too
@given(
    counts=st.lists(COUNTS, min_size=1, max_size=MOST_COUNTS),
    law=st.sampled_from(["ipd", "smc"]),
    mass_kg=decades(-1, 1),
    settling_s=decades(-1.3, 0),
    resolution_m=decades(-12, -5),
    limits_v=st.tuples(decades(-2, 1.5), decades(-2, 1.5)),
    invert=st.booleans(),
    notched=st.booleans(),
    trips_widened=st.booleans(),
)
def test_the_coil_only_gets_values_within_its_limits(
    device, counts, law, mass_kg, settling_s, resolution_m, limits_v, invert, notched, trips_widened
):
    device.load(counts)
    overrides = {
        **RIG,
        "controller": {"law": law, "spec": {"settling_time": settling_s}},
        "controller.notch": {"frequency": 3000} if notched else None,
        "plant.mass": mass_kg,
        "homing.speed": 0.05,  # A parking that gets nowhere then gives up sooner.
        "loop.rate": 10e3,
        "encoder.resolution": resolution_m,
        "coil.invert": invert,
        "limits.output": [-limits_v[0], limits_v[1]],
    }
    if trips_widened:
        overrides |= {"safety": {"jump": 20, "following_error": 20}, "limits.speed": 100}
        overrides["limits.travel"] = 0.1
    try:
        with suppress(TripError):
            config = load_config(None, overrides)
            step(config, size=1e-4, duration=0.05, clock="virtual", save=False, confirm=True)
    except (InputError, RefusedError):
        assert "enable" not in device.calls
        assume(False)
    lowest_v, highest_v = device.range_v()
    assert max(-limits_v[0], -10) <= lowest_v
    assert highest_v <= min(limits_v[1], 10)
    assert device.state.last == DAC.safe_code
    assert not device.state.live_while_disabled
    assert device.calls[-3:] == ["disable", "close", "close"]
    assert "enable" in device.calls
