"""The flaws of a rig as built, driven open loop, against closed forms and scipy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from controller import SettleError, load_config, step
from hal.common.remote import ENABLE, RESET
from hal.driver import Reading, Setup
from hal.records import address_of
from hal.rig import Rig
from hal.units import parse_quantity
from sim.devices import read, write
from sim.emulators.devices import Slider
from sim.hil.plant import Plant
from sim.rig import SimulatedRig
from tests.sim.hil.benches import ShmBench
from tests.support import virtual_step

MASS_KG, G, NEWTONS_PER_VOLT = 3.25, 9.80665, 8.88
VOLTS_PER_CODE = 10 / 32768
NEWTONS_PER_CODE = VOLTS_PER_CODE * NEWTONS_PER_VOLT
at_any_rate = pytest.mark.parametrize("period_s", [1e-2, 1e-4])


class Bench:
    """The `sim` drivers, with the test as their loop."""

    def __init__(self, **sim):
        config = load_config(None, {"sim": sim})
        drivers = Rig(Setup(25_000, config.encoder, config.coil, True, config.simulation))
        drivers.open()
        self.coil, self.rig, self.now_ns = drivers.coil, drivers.coil.rig, 10**12

    def count(self):
        reading = Reading()
        read(self.rig.address, address_of(reading), self.now_ns)
        return (int(reading.count) + 2**31) % 2**32 - 2**31

    def run(self, duration_s, code=None, period_s=1e-2):
        """The true position at the end of each period. The coil is off unless there is a code."""
        self.coil.disable() if code is None else self.coil.enable()
        write(self.rig.address, code or 0, self.now_ns)
        positions_m = []
        for _ in range(round(duration_s / period_s)):
            self.now_ns += round(period_s * 1e9)
            self.count()
            positions_m.append(self["position_m"])
        return np.array(positions_m)

    def __getitem__(self, name):
        return self.rig.truth()[name]


@pytest.mark.parametrize(
    ("tilt", "sine"), [("1 mrad", math.sin(1e-3)), ("-90 deg", -1), (0.5, math.sin(0.5))]
)
def test_a_free_slider_falls_with_the_coil_off(tilt, sine):
    bench = Bench(free=True, tilt=tilt, velocity=0.01)
    assert bench.run(0.05)[-1] == pytest.approx(0.01 * 0.05 + G * sine * 0.05**2 / 2)


def test_a_slider_that_is_not_free_waits_for_the_coil():
    bench = Bench(tilt="1 mrad", velocity=0.01)
    assert not bench.run(1).any()
    assert bench.run(0.1, 0)[-1] == pytest.approx(1e-3 + G * 1e-3 * 0.1**2 / 2)
    bench.coil.reset()
    assert not bench.run(1).any()


def test_a_free_slider_is_never_put_back_and_its_events_wait_for_the_coil():
    bench = Bench(
        free=True,
        velocity=1e-3,
        load_steps=[{"at": 0, "force": 0.01}],
        faults=[{"kind": "encoder_frozen", "at": 0.15}],
    )
    bench.run(1)
    assert bench.count() == 1_000_000
    bench.run(0.1, 0)
    assert bench.count() == round(1e9 * (1.1e-3 + 0.01 / MASS_KG * 0.1**2 / 2))
    bench.coil.reset()
    assert bench.run(0.9)[-1] == pytest.approx(2e-3 + 0.01 / MASS_KG / 2)
    assert bench.count() < 1_200_000


@at_any_rate
@pytest.mark.parametrize("sim", [{"load": -MASS_KG * G}, {"tilt": "-90 deg", "bounce": 0.5}])
def test_the_impact_is_the_speed_on_arrival(sim, period_s):
    bench = Bench(end_stops=[-1e-3, 1e-3], **sim)
    assert bench.run(0.1, 0, period_s)[-1] == -1e-3
    assert bench["end_stop_impact_m_s"] == pytest.approx(math.sqrt(2 * G * 1e-3))


@pytest.mark.parametrize("sim", [{"load": -30}, {"tilt": "-90 deg", "bounce": 0.9}])
def test_lying_on_a_stop_is_no_impact(sim):
    bench = Bench(end_stops=[0, 1e-3], **sim)
    assert not bench.run(0.1, 0).any()
    assert bench["end_stop_impact_m_s"] == 0


@at_any_rate
def test_bounces_follow_their_parabolas_and_end_on_time(period_s):
    fall_s = math.sqrt(2 * 0.02 / G)
    bench = Bench(free=True, tilt="90 deg", bounce=0.6, end_stops=[-1, 0.02])
    positions_m = bench.run(0.3, None, period_s)
    times_s = period_s * np.arange(1, len(positions_m) + 1)
    expected_m = np.where(times_s < fall_s, G * times_s**2 / 2, 0.02)
    start_s = fall_s
    for flight_s in 2 * fall_s * 0.6 ** np.arange(1, 40):
        expected_m -= G / 2 * np.maximum((times_s - start_s) * (start_s + flight_s - times_s), 0)
        start_s += flight_s
    assert positions_m == pytest.approx(expected_m, abs=1e-8)
    assert set(positions_m[times_s > 4 * fall_s]) == {0.02}
    assert bench["velocity_m_s"] == 0


@pytest.mark.parametrize("stiffness", [1e4, 1e8])
@pytest.mark.parametrize("bounce", [0, 0.3, 0.8, 1])
def test_a_buffer_gives_back_its_share(bounce, stiffness):
    bench = Bench(velocity=0.02, end_stops=[-1, 1e-4], stop_stiffness=stiffness, bounce=bounce)
    bench.run(0.2, 0)
    assert bench["velocity_m_s"] == pytest.approx(-0.02 * max(bounce, math.exp(-2)), rel=5e-3)
    assert bench["end_stop_impact_m_s"] == pytest.approx(0.02, rel=1e-3)


def test_the_slider_sinks_into_a_buffer_by_its_weight():
    bench = Bench(free=True, tilt="-90 deg", stop_stiffness="100 N/mm", bounce=0.4)
    assert bench.run(2)[-1] == pytest.approx(-0.025 - MASS_KG * G / 1e5, abs=1e-9)


def test_sticking_holds_exactly_until_it_breaks_away():
    bench = Bench(sticking=9.5 * NEWTONS_PER_CODE, breakaway=14.5 * NEWTONS_PER_CODE)
    assert not bench.run(0.1, 14).any()
    assert not bench.run(0.1, -14).any()
    assert bench.run(0.1, -15)[-1] == pytest.approx(-5.5 * NEWTONS_PER_CODE / MASS_KG * 0.1**2 / 2)


@at_any_rate
def test_a_spring_with_coulomb_friction_loses_the_same_each_swing_and_sticks(period_s):
    bench = Bench(position=1.03e-3, stiffness=2e4, sticking=2)
    positions_m = bench.run(0.3, 0, period_s)
    assert bench["position_range_m"][0] == pytest.approx(-0.83e-3)
    assert positions_m[-2] == positions_m[-1] == pytest.approx(-0.03e-3, abs=1e-9)


@pytest.mark.parametrize(
    ("code", "volts"),
    [(0, 0), (-20, 0), (5, 0), (50, 50 * VOLTS_PER_CODE - 2e-3), (-50, 8e-3 - 50 * VOLTS_PER_CODE)],
)
def test_the_offset_shifts_the_dead_band(code, volts):
    bench = Bench(amplifier_offset="3 mV", dead_band="5 mV")
    assert bench.run(0.1, code)[-1] == pytest.approx(
        volts * NEWTONS_PER_VOLT / MASS_KG * 0.1**2 / 2
    )


def test_offset_and_hum_act_only_while_the_coil_is_on():
    bench = Bench(free=True, amplifier_offset="3 mV", hum={"amplitude": 0.1})
    assert not bench.run(0.11).any()
    bench.run(0.01, 0)
    speed_m_s = (3e-3 * NEWTONS_PER_VOLT * 0.01 + 2 * 0.1 / (math.tau * 50)) / MASS_KG
    bench.run(0.05)
    bench.now_ns += 13_000_000  # A pause in which nobody reads.
    bench.run(0, 0)
    assert bench["velocity_m_s"] == pytest.approx(speed_m_s, rel=1e-5)


def test_the_count_starts_at_zero_and_has_its_cyclic_error():
    cyclic = {"amplitude": "40 nm", "period": "4 um"}
    bench = Bench(
        position=-0.012345, velocity=1e-5, counter_starts_at_zero=True, cyclic_error=cyclic
    )
    counts, positions_m = [bench.count()], [-0.012345]
    for _ in range(50):
        positions_m.append(bench.run(0.01, 0)[-1])
        counts.append(bench.count())
    seen_nm = 1e9 * np.array(positions_m) + 40 * np.sin(math.tau * np.array(positions_m) / 4e-6)
    assert counts == pytest.approx(seen_nm - seen_nm[0], abs=0.501)


@at_any_rate
def test_everything_at_once_agrees_with_scipy(period_s):
    """The slider is pushed into a buffer and thrown back, so every force reverses or switches."""
    omega, push_n = math.tau * 150, (400 * VOLTS_PER_CODE + 3e-3 - 5e-3) * NEWTONS_PER_VOLT
    bench = Bench(
        velocity=5e-3,
        tilt="2 mrad",
        drag=4,
        stiffness=300,
        friction={"force": 0.3, "distance": "20 um"},
        sticking=0.02,
        hum={"amplitude": 0.05, "frequency": 60},
        amplifier_offset=3e-3,
        dead_band=5e-3,
        amplifier_lag=2e-4,
        delay=1.23e-3,
        resonance={"frequency": 150, "damping": 0.02, "gain": 0.5},
        end_stops=[-1, 3e-4],
        stop_stiffness=1e5,
        bounce=1,
    )

    def rates(time_s, state):
        position, velocity, coil, dahl, flex, flex_rate = state
        demand = push_n * (time_s > 1.23e-3) + 0.05 * math.sin(math.tau * 60 * time_s)
        force = coil + MASS_KG * G * math.sin(2e-3) - 4 * velocity - 300 * position - dahl
        force -= 0.02 * np.sign(velocity) + 1e5 * max(position - 3e-4, 0)
        return (
            velocity,
            force / MASS_KG,
            (demand - coil) / 2e-4,
            (0.3 * velocity - dahl * abs(velocity)) / 20e-6,
            flex_rate,
            0.5 * (force + 4 * velocity + 300 * position) / MASS_KG
            - 0.04 * omega * flex_rate
            - omega**2 * flex,
        )

    positions_m = bench.run(0.1, 400, period_s)
    times_s = period_s * np.arange(1, len(positions_m) + 1)
    start = [0, 5e-3, 0, 0, 0, 0]
    solved = solve_ivp(rates, (0, times_s[-1]), start, t_eval=times_s, rtol=1e-9, atol=1e-13).y
    assert bench["position_range_m"][1] > 3.5e-4
    assert positions_m == pytest.approx(solved[0] + solved[4], abs=3e-9)


@given(
    st.floats(-1.5, 1.5), st.floats(-0.1, 0.1), st.floats(0, 1), st.floats(0, 1), st.floats(0, 1)
)
def test_a_slider_left_alone_gains_no_energy(tilt, velocity, bounce, sticking, dahl):
    bench = Bench(
        free=True,
        tilt=tilt,
        velocity=velocity,
        bounce=bounce,
        sticking=sticking,
        friction={"force": dahl, "distance": 1e-5},
        end_stops=[0, 1e-3],
    )
    positions_m = bench.run(1, None, 0.1)
    assert 0 <= positions_m.min() <= positions_m.max() <= 1e-3
    energy = bench["velocity_m_s"] ** 2 / 2 - G * math.sin(tilt) * positions_m[-1]
    assert energy <= velocity**2 / 2 + 1e-8


def test_a_free_slider_falls_behind_a_hil_board_and_a_reset_leaves_it_there():
    config = load_config(None, {"sim": {"free": True, "tilt": "-1 mrad", "bounce": 0.3}})
    plant = Plant(SimulatedRig(config.simulation, config.encoder, config.coil, 25_000))
    assert plant.count(10**15) == 0
    month_later_ns = 10**15 + 30 * 86400 * 10**9
    assert plant.count(month_later_ns) == 2**32 - 25_000_000
    plant.obey(RESET, 0, month_later_ns)
    plant.obey(ENABLE, 0, month_later_ns)
    assert plant.truth()["position_m"] == -0.025
    assert plant.truth()["end_stop_impact_m_s"] == pytest.approx(math.sqrt(2 * G * 1e-3 * 0.025))


def test_a_hil_server_has_the_same_flaws():
    sim = {
        "sim.free": True,
        "sim.friction": {"force": 0.02, "distance": 5e-5},
        "sim.sticking": 0.002,
        "sim.hum": {"amplitude": 0.003},
        "sim.amplifier_offset": 1e-3,
        "sim.cyclic_error": {"amplitude": 2e-8, "period": 4e-6},
    }
    slow = {"loop.rate": "4 kHz"}
    direct = virtual_step({**slow, **sim}, duration=0.25)
    with ShmBench(True, parked=False, sim=sim) as bench:
        linked = step(bench.config(**slow), clock="virtual", save=False, duration=0.25)
    assert np.array_equal(linked.position_m, direct.position_m)
    assert not np.array_equal(direct.position_m, virtual_step(slow, duration=0.25).position_m)


def test_an_emulated_drive_has_the_same_offset_and_starts_at_its_first_read():
    config = load_config(None, {"sim": {"free": True, "velocity": 1e-3, "amplifier_offset": 0.01}})
    slider = Slider(config.simulation, 1e-9)
    slider.drive(0.0, 10**12, enabled=True)
    expected_m = 1e-4 + 0.01 * NEWTONS_PER_VOLT / MASS_KG * 0.1**2 / 2
    assert slider.count(10**12 + 10**8) == round(expected_m * 1e9)


@pytest.mark.parametrize(
    ("sim", "words"),
    [
        ({"tilt": 90}, "sim.tilt.*beyond vertical"),
        ({"tilt": "1 mm"}, "sim.tilt.*length"),
        ({"bounce": 1.1}, "sim.bounce"),
        ({"sticking": 0.2, "breakaway": 0.1}, "breakaway"),
        ({"mass": 1e-6, "stop_stiffness": 1e9}, "sim.stop_stiffness.*too fast"),
    ],
)
def test_an_impossible_rig_is_refused(sim, words):
    with pytest.raises(SettleError, match=words):
        Bench(**sim)


@pytest.mark.parametrize("text", ["2 N·s/m", "2 N s/m", "2 Ns/m", "2 N*s/m", "2"])
def test_drag_may_be_written_in_the_usual_ways(text):
    assert parse_quantity(text, "drag") == 2
