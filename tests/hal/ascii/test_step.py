"""The step through the real driver, a pseudo-terminal and the emulators."""

import pytest
from scipy.stats import gamma

import controller
from sim.emulators.devices import Qsb
from tests.hal.ascii.support import RIG, BenchSupply, emulated, on_wires, step

# A triple pole at −6/Ts reaches 95 % here, in units of Ts.
THEORY = gamma.ppf(0.95, 3) / 6
TWO_PORTS = {"encoder.preset": "qsb"}


@pytest.mark.parametrize("overrides", [{}, TWO_PORTS], ids=["copley", "qsb+copley"])
def test_a_slow_step_is_within_half_a_percent_of_the_ideal_loop(overrides):
    with emulated({**overrides, "controller.spec.settling_time": 3}) as rig:
        run = step(rig.config, "10 mm", duration=6)
    truth = rig.slider.rig.truth()
    assert run.settling_time_s == pytest.approx(3 * THEORY, rel=0.005)
    coasted_s = 1e-9 * rig.slider.rig.record.time_ns - run.time_s[-1]
    left_at_m = truth["position_m"] - truth["velocity_m_s"] * coasted_s
    assert left_at_m == pytest.approx(0.01, rel=0.002)
    assert not truth["enabled"]
    assert [wire.overruns for wire in rig.wires.values()] == [0, 0]


@pytest.mark.parametrize("overrides", [{}, TWO_PORTS], ids=["copley", "qsb+copley"])
def test_the_example_rig_is_within_half_a_percent_of_the_design_with_its_delay(overrides):
    with emulated(overrides) as rig:
        run = step(rig.config, duration=1)
    assert run.settling_time_s == pytest.approx(run.info["predicted_settling_time_s"], rel=0.005)
    assert run.settling_time_s == pytest.approx(0.5 * THEORY, rel=0.02)


def test_the_papers_10_um_through_a_qsb_and_an_amplifier_described_in_yaml(tmp_path):
    (tmp_path / "rig.yaml").write_text(r"""
        loop: {rate: 1400 Hz}
        limits: {output: 1 V, travel: 20 mm, continuous_current: 1 A}
        controller: {spec: {settling_time: 1 s}}
        encoder: {driver: ascii, preset: qsb, port: a, resolution: 1 nm}
        coil:
          driver: ascii
          port: b
          baud: 460800
          request_end: "\n"
          request: "VOLT {code:.6f}"
          reply: ""
          volts_per_code: 1 uV
          codes: [-2000000, 2000000]
          enable: [{send: OUTP ON, expect: ""}]
          disable: [{send: OUTP OFF, expect: ""}]
        """)
    with on_wires(controller.load_config("rig.yaml"), Qsb, BenchSupply) as config:
        run = step(config, "10 um", duration=2)
    assert run.settling_time_s == pytest.approx(THEORY, rel=0.005)


def test_a_drive_in_amperes_moves_alike_whatever_a_volt_stands_for():
    times_s = []
    for gain in (1, 0.25):
        with emulated({"plant.amplifier_gain": gain}) as rig:
            times_s.append(step(rig.config, duration=1).settling_time_s)
    assert times_s[1] == pytest.approx(times_s[0], rel=0.005)


def test_lockstep_gives_the_same_samples_every_time():
    runs = []
    for _ in range(2):
        with emulated(TWO_PORTS) as rig:
            runs.append(step(rig.config, duration=0.3))
    assert runs[0].samples.tobytes() == runs[1].samples.tobytes()


def test_a_drive_at_its_power_up_baud_is_sped_up_zeroed_and_only_then_enabled():
    with emulated() as rig:
        step(rig.config, duration=0.01)
    requests = rig.wires["coil"].requests
    assert requests[:3] == ["s r0x90 115200", "s r0x02 0", "s r0x24 0"]
    assert requests[: requests.index("s r0x24 1")][-2:] == ["s r0x02 0", "g r0xa4"]
    assert requests[-3:] == ["s r0x02 0", "s r0x24 0", "g r0x24"]


@pytest.mark.parametrize("latency_s", [0.004, 0.008])
def test_an_adapters_latency_is_measured_and_put_into_the_design(latency_s):
    slow = {**TWO_PORTS, "controller.spec.settling_time": 2}
    delays_s = []
    for added_s in (0.0, latency_s):
        with emulated(slow) as rig:
            rig.wires["encoder"].latency_s = added_s
            run = step(rig.config, duration=0.01)
        delays_s.append(run.info["rig"]["link"]["delay_s"])
        assert run.info["design"]["delay_s"] >= delays_s[-1]
    assert delays_s[1] - delays_s[0] == pytest.approx(latency_s)


def refusal(overrides, latency_s=0.0):
    with emulated(overrides) as rig:
        rig.wires["encoder"].latency_s = latency_s
        with pytest.raises(controller.SettleError) as caught:
            step(rig.config)
    assert caught.value.exit_code == 2
    assert "s r0x24 1" not in rig.wires["coil"].requests
    return caught.value


def test_40_khz_is_refused_with_a_rate_that_works():
    error = refusal({"loop.rate": "40 kHz"})
    assert "22 bytes, take 1.91 ms at 115200 baud" in error.reason
    assert "would need 8800000 baud" in error.reason
    assert error.remedy == "set loop.rate to 520 Hz or less"
    with emulated({"loop.rate": 520}) as rig:
        assert step(rig.config, duration=1).settling_time_s


def test_a_slow_baud_is_refused_with_one_that_works():
    error = refusal({"encoder.baud": 19200, "coil.baud": 19200, "loop.rate": 200})
    assert error.remedy.endswith("87 Hz or less; or set encoder.baud and coil.baud to 57600")


@pytest.mark.parametrize(
    ("overrides", "latency_s"), [({"controller.spec.settling_time": 0.1}, 0), ({}, 0.016)]
)
def test_a_design_too_fast_for_the_link_is_refused_with_one_that_works(overrides, latency_s):
    remedy = refusal(overrides, latency_s).remedy
    slower = remedy.partition("settling time of ")[2].partition(" or more")[0]
    with emulated({"controller.spec.settling_time": slower}) as rig:
        rig.wires["encoder"].latency_s = latency_s
        duration_s = 2 * rig.config.controller.spec.settling_time
        assert step(rig.config, "10 mm", duration=duration_s).settling_time_s


def test_the_example_is_a_real_rig_that_is_not_there(cli):
    absent = "--set", "coil.port=absent", "--set", "encoder.port=absent"
    result = cli("step", RIG, "--clock", "virtual", *absent)
    assert result.code == 2
    assert "absent does not exist" in result.err


@pytest.mark.realtime
def test_free_running_it_needs_confirming_and_heads_for_the_target():
    patient = {f"{role}.timeout": 20 for role in ("encoder", "coil")}
    patient |= {"safety.stall_time": 20, "safety.stale_time": 20, "safety.miss_rate": 100}
    patient |= {"loop.rate": 100, "loop.wait": "sleep", "controller.spec.settling_time": 3}
    with emulated(patient, lockstep=False) as rig:
        rig.wires["coil"].device.baud = 115_200
        asked = []
        run = step(
            rig.config,
            "10 mm",
            duration=2,
            clock="realtime",
            confirm=lambda text: asked.append(text) or True,
        )
    assert len(asked) == 1
    assert run.stop_reason in ("completed", "not_at_rest")  # A stall can keep it from resting.
    assert run.position_m.max() > 0.001
    assert not rig.wires["coil"].device.enabled
