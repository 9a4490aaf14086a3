"""The figures of a hold, against known hum and noise."""

import math
import tracemalloc

import numpy as np
import pytest

import controller
from controller.metrics.rest import judge_rest

RUN = {"clock": "virtual", "save": False}
RATE_HZ = 10e3


def pieces_of(time_s, values):
    return lambda: zip(np.array_split(time_s, 7), np.array_split(values, 7), strict=True)


def test_tones_in_noise_are_found_across_missed_cycles():
    random = np.random.default_rng(1)
    time_s = np.delete(np.arange(50_000), np.r_[9000:9040, 30_000:50_000:100]) / RATE_HZ
    tones = {50.3: 8e-9, 57.0: 3e-9, 733.0: 2e-9}
    values = 1e-6 + random.normal(0, 2e-9, len(time_s))
    values += sum(size * np.sin(math.tau * hz * time_s) for hz, size in tones.items())
    rest, spectrum = judge_rest(pieces_of(time_s, values), RATE_HZ)
    assert [peak.frequency_hz for peak in rest.peaks] == pytest.approx(list(tones), abs=0.1)
    assert [peak.amplitude_m for peak in rest.peaks] == pytest.approx([*tones.values()], rel=0.04)
    figures = rest.rms_m, rest.peak_to_peak_m, rest.offset_m
    assert figures == pytest.approx((values.std(), np.ptp(values), values.mean()), rel=1e-9, abs=0)
    assert math.sqrt(spectrum.power_m2.sum()) == pytest.approx(rest.rms_m, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_drift_have_no_peaks(seed):
    white, time_s = np.random.default_rng(seed).normal(size=20_000), np.arange(20_000) / RATE_HZ
    for values in (white, white.cumsum(), time_s, 0 * white):
        assert judge_rest(pieces_of(time_s, values), RATE_HZ)[0].peaks == []


@pytest.mark.parametrize(
    ("count", "cycles"),
    [
        (4000, 5.1),
        (4000, 5.5),
        (4000, 7.5),
        (4000, 11),
        (4000, 21),
        (2_400_000, 30),
        (2_400_000, 140),
    ],
)
def test_a_slow_tone_is_found_once_however_long_the_hold(count, cycles):
    time_s, tone_hz = np.arange(count) / RATE_HZ, cycles * RATE_HZ / count
    values = np.sin(math.tau * tone_hz * time_s + 1) + np.random.default_rng(0).normal(
        0, 0.1, count
    )
    rest, spectrum = judge_rest(pieces_of(time_s, values), RATE_HZ)
    (peak,) = rest.peaks
    assert rest.lowest_hz < tone_hz
    assert (peak.frequency_hz, peak.amplitude_m) == pytest.approx((tone_hz, 1), rel=0.03)
    assert math.sqrt(spectrum.power_m2.sum()) == pytest.approx(rest.rms_m, rel=0.03)


@pytest.mark.parametrize("count", [256, 9000, 530_000, 600_000])
def test_the_lines_of_a_spectrum_rise_and_sum_to_the_variance(count):
    values = np.random.default_rng(count).normal(size=count)
    _, spectrum = judge_rest(pieces_of(np.arange(count) / RATE_HZ, values), RATE_HZ)
    assert (np.diff(spectrum.frequency_hz) > 0).all()
    assert spectrum.power_m2.sum() == pytest.approx(1, rel=4 / math.sqrt(count))


def test_a_hum_does_not_fold_down_into_a_slow_tone():
    time_s = np.arange(1_024_000) / RATE_HZ
    tones_hz = [
        RATE_HZ / 125 + 0.1,
        RATE_HZ / 64 + 0.3,
    ]  # just above the rates to which the record is thinned
    values = sum(np.sin(math.tau * hz * time_s) / size for size, hz in enumerate(tones_hz, 1))
    rest, spectrum = judge_rest(pieces_of(time_s, values), RATE_HZ)
    slow = (spectrum.frequency_hz > 0.05) & (spectrum.frequency_hz < 1)  # Below lies the mean.
    assert spectrum.power_m2[slow].sum() < 1e-10
    assert [peak.frequency_hz for peak in rest.peaks] == pytest.approx(tones_hz, abs=0.01)


def test_a_long_hold_is_judged_in_bounded_memory():
    def pieces():
        for first in range(0, 1 << 22, 1 << 14):
            time_s = (first + np.arange(1 << 14)) / RATE_HZ
            yield time_s, np.sin(math.tau * 50 * time_s)

    tracemalloc.start()
    rest, _ = judge_rest(pieces, RATE_HZ)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 12e6  # One column of the record is 34 MB.
    assert rest.peaks[0].amplitude_m == pytest.approx(1, rel=1e-3)


def test_hum_on_a_tilted_rig_is_what_theory_says_and_the_catch_is_left_out(outside_rig):
    rig = outside_rig(hum_n=0.01, hum_hz=60, tilt_rad=1e-3, noise_m=3e-9, declares_noise=True)
    run = controller.hold(rig.config_file, duration=1, **RUN)
    rest, gains, s = run.info["hold"], run.info["gains"], 1j * math.tau * 60
    amplitude_m = 0.01 / abs(3.25 * s**2 + 8.88 * (gains["kd"] * s + gains["kp"] + gains["ki"] / s))
    assert rest["peaks"][0]["frequency_hz"] == pytest.approx(60, abs=0.2)
    assert rest["peaks"][0]["amplitude_m"] == pytest.approx(amplitude_m, rel=0.05)
    assert rest["rms_m"] == pytest.approx(math.hypot(amplitude_m / math.sqrt(2), 3e-9), rel=0.05)
    assert 2 * amplitude_m < rest["peak_to_peak_m"] < 2 * amplitude_m + 10 * 3e-9
    assert rest["duration_s"] == pytest.approx(1, abs=1e-3)


def test_a_frozen_count_is_not_a_perfect_hold(outside_rig, cli):
    rig = outside_rig()
    rig.freeze_encoder(0.8)
    result = cli("hold", rig.config_file, "--duration", "0.5", "--clock", "virtual", "--json")
    assert result.code == 3
    assert result.json["rms_m"] is None


@pytest.mark.parametrize("hum_n", [0, 0.01])
def test_the_command(cli, hum_n):
    hum = f"sim.hum={{amplitude: {hum_n}, frequency: 50}}"
    result = cli("hold", "--duration", "0.5", "--set", hum, "--clock", "virtual", "--json")
    assert result.code == 0
    assert result.json["plot"]
    assert result.json["rms_m"] <= result.json["peak_to_peak_m"] / 2
    if hum_n:
        assert result.json["peaks"][0]["frequency_hz"] == pytest.approx(50, abs=0.5)
    else:
        assert "one count" in result.json["notes"][-1]
