"""`identify --trace` against recordings whose truth is known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import controller
from tests.identification.stages import NEWTONS_PER_VOLT, Stage, drawn, random_wave, saved

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RATE_HZ = 2000
TIME_S = np.arange(4000) / RATE_HZ
RUBBING = Stage(drag_n_s_m=30, friction_n=0.5, load_n=0.4, delay_s=8e-4, noise_m=2e-8)


def wave(high_hz, slope=-1.7, seed=0):
    rising = np.minimum(TIME_S / 0.2, 1) ** 2
    return rising * random_wave(TIME_S, 0.5, high_hz, np.random.default_rng(seed), slope)


def identified(time_s, command_v, position_m, config=None, unit="V", **more):
    columns = {"input": "column u", "position": "column x"}
    trace = controller.Trace("log", time_s, position_m, None, None, "m", "", columns, [])
    return controller.identify(
        config, trace=replace(trace, input=command_v, input_unit=unit), **more
    )


@pytest.fixture(scope="module")
def rubbing():
    return RUBBING.record(1e-3 * wave(200), RATE_HZ, 25)


def test_what_is_told_of_a_drawn_stage_is_true():
    good = 0
    for seed in range(1000, 1012):
        stage, record = drawn(seed)
        found = identified(*record)
        if found.poor_reason:
            continue
        good += 1
        assert found.mass_kg == pytest.approx(stage.mass_kg, rel=0.015), seed
        force_n = np.std(record[1]) * NEWTONS_PER_VOLT
        per_newton = {
            "drag_n_s_m": np.std(np.gradient(record[2], record[0])),
            "stiffness_n_m": np.std(record[2]),
            "friction_n": 1,
        }
        for name, size in per_newton.items():
            told, true = getattr(found, name), getattr(stage, name)
            if told == 0:
                assert true * size < 0.03 * force_n, (seed, name)
            elif told is not None:
                assert told == pytest.approx(true, rel=0.25), (seed, name)
        if found.delay_s is not None:
            assert found.delay_s == pytest.approx(stage.delay_s + stage.lag_s, abs=50e-6), seed
        for mode in found.resonances:
            assert mode.frequency_hz == pytest.approx(stage.modes[0][0], rel=0.02), seed
    assert good >= 10


def test_the_command_gives_the_model_in_the_keys_of_a_measurement(cli, rubbing):
    done = cli("identify", "--trace", saved(*rubbing), "--input", "drive", "--json")
    assert (done.code, done.json["quality"], done.json["untold"]) == (0, "good", {})
    assert done.json["mass_kg"] == pytest.approx(5, rel=0.002)
    for key in ("drag_n_s_m", "friction_n", "load_n", "delay_s"):
        assert done.json[key] == pytest.approx(getattr(RUBBING, key), rel=0.02), key
    assert (done.json["stiffness_n_m"], done.json["resonances"]) == (0, [])
    assert done.json["margins"]["stable"]
    text = cli("identify", "--trace", "log.csv", "--input", 2).out
    assert "stiffness     none found" in text


def test_a_run_and_its_export_give_what_the_measurement_gave(cli):
    mode = {"frequency": 300, "damping": 0.01, "gain": -0.5}
    sim = {"mass": 6, "delay": 8e-4, "load": 0.1, "resonance": mode}
    config = controller.load_config(None, {"loop.rate": 4000, "sim": sim})
    live = controller.identify(config, clock="virtual", plot=False, out="run").to_dict()
    for record in ("run", controller.export("run", "run.mat")):
        found = cli("identify", "--trace", record, "--input", "output_v", "--json").json
        assert found.keys() >= live.keys()
        assert [found[key] for key in ("mass_kg", "delay_s", "load_n")] == pytest.approx(
            [6, 8e-4, 0.1], rel=0.005
        )
        assert [tuple(own.values()) for own in found["resonances"]] == [
            pytest.approx(tuple(mode.values()), rel=0.03)
        ]
    wrong = cli("identify", "--trace", "run", "--input", "reference_m")
    assert (wrong.code, "poor" in wrong.out) == (1, True)


def test_like_steps_with_sticking_and_a_dead_band_do_not_give_the_controller():
    config = controller.load_config(
        None, {"loop.rate": 5000, "sim.sticking": 0.02, "sim.dead_band": 0.005}
    )
    run = controller.campaign(config, sizes=1e-4, repeats=2, clock="virtual", save=False)
    found = controller.identify(trace=run, input="output_v")
    told = found.mass_kg, found.friction_n, found.dead_band_v
    assert told == pytest.approx((3.25, 0.02, 0.005), rel=0.01)


def test_modes_in_open_loop_and_none_for_a_hum_in_closed_loop():
    modes = (80, 0.01, 0.5), (210, 0.02, -0.6)
    record = Stage(modes=modes, noise_m=1e-8).record(wave(300, -0.5), RATE_HZ)
    found = identified(*(values[700:] for values in record))  # It rings from the first sample on.
    told = [(mode.frequency_hz, mode.damping, mode.gain) for mode in found.resonances]
    assert told == [pytest.approx(mode, rel=0.03) for mode in modes]
    found = identified(*Stage(hum_n=0.1, noise_m=1e-8).record(1e-4 * wave(150), RATE_HZ, 20))
    assert (found.mass_kg, found.resonances) == (pytest.approx(5, rel=0.005), ())


def test_uneven_stamps_a_pause_and_a_glitch():
    rows = np.cumsum(np.random.default_rng(1).integers(2, 7, 2500))
    command_v = np.repeat(wave(300, -0.5)[: len(rows)], np.diff(rows, prepend=0))
    record = replace(RUBBING, stiffness_n_m=2000).record(command_v, 10_000)
    kept = np.delete(rows[:-1], slice(1200, 1300))
    time_s, command_v, position_m = (values[kept] for values in record)
    position_m[500] += 1e-4
    found = identified(1.7e9 + time_s, command_v, position_m)
    told = found.mass_kg, found.stiffness_n_m, found.drag_n_s_m, found.friction_n, found.load_n
    assert told == pytest.approx((5, 2000, 30, 0.5, 0.4), rel=0.02)


def test_slow_motion_with_coarse_counts_tells_no_delay_and_writes_none():
    stage = replace(RUBBING, count_m=5e-6, gusts_n=0.02)
    Path("rig.yaml").write_text("plant:\n  mass: 1 kg  # a guess\n  delay: 2 ms  # the link\n")
    found = identified(*stage.record(1e-2 * wave(4, 0), RATE_HZ, 10), "rig.yaml", output="new.yaml")
    assert (found.delay_s, found.margins, list(found.untold)) == (None, None, ["delay"])
    text = Path("new.yaml").read_text()
    assert "kg  # a guess\n  delay: 2 ms  # the link\n" in text
    assert "stiffness" not in text
    plant = controller.load_config("new.yaml").plant
    told = plant.mass, plant.drag, plant.friction.force, plant.load
    assert told == pytest.approx((5, 30, 0.5, 0.4), rel=0.03)
    assert controller.design_loop("new.yaml").margins.stable


def test_what_the_record_disproves_leaves_the_config_and_the_rest_stays(rubbing):
    modes = [{"frequency": hz, "damping": 0.01, "gain": 0.5} for hz in (30, 3000)]
    stated = {"plant": {"stiffness": 5000, "sticking": 0.1, "modes": modes}}
    identified(*rubbing, controller.load_config(None, stated), output="new.yaml")
    plant = controller.load_config("new.yaml").plant
    assert (plant.stiffness, plant.sticking) == (0, 0)
    assert [mode.frequency for mode in plant.all_modes] == [3000]
    assert plant.delay == pytest.approx(8e-4 + 0.5 / RATE_HZ, rel=0.02)


@pytest.mark.parametrize("every", [1, 4])
def test_the_delay_that_is_written_is_not_shortened_by_a_slow_log(every):
    config = controller.load_config(None, {"loop.rate": RATE_HZ})
    record = replace(RUBBING, delay_s=2e-3).record(1e-3 * wave(100), RATE_HZ, 20)
    found = identified(*(values[::every] for values in record), config, output="new.yaml")
    half_s = (every - 1) / RATE_HZ / 2
    assert found.delay_s == pytest.approx(2e-3 - half_s, abs=50e-6)
    assert 2e-3 - 50e-6 < controller.load_config("new.yaml").plant.delay < 2e-3 + half_s / 2 + 50e-6


def test_motion_one_way_tells_neither_friction_nor_load():
    found = identified(*RUBBING.record(0.5 + 0.2 * wave(100, 0), RATE_HZ))
    assert found.mass_kg == pytest.approx(5, rel=0.005)
    assert (found.friction_n, found.load_n) == (None, None)
    assert "one way" in found.untold["friction"]


@pytest.mark.parametrize(
    ("heading", "per_volt", "per_metre"),
    [
        ("t (s),force (N),position (um)", NEWTONS_PER_VOLT, 1e6),
        ("t (s),current (mA),position (counts)", 800, 1e9),
    ],
)
def test_a_force_a_current_and_counts_are_converted(rubbing, heading, per_volt, per_metre):
    file = saved(rubbing[0], rubbing[1] * per_volt, rubbing[2] * per_metre, heading)
    assert controller.identify(trace=file, input="2").mass_kg == pytest.approx(5, rel=0.002)


def test_a_poor_record_gets_its_cause_and_no_number(rubbing):
    time_s, command_v, position_m = rubbing
    noise = np.random.default_rng(5).normal(0, 1, len(time_s))
    sine = Stage(noise_m=1e-8).record(1e-3 * np.sin(31 * TIME_S), RATE_HZ, 20)
    cases = [
        ("no motion", command_v, 0 * position_m),
        ("no motion", command_v, 1e-8 * noise),
        ("never changes", 0 * command_v, position_m),
        ("wrong column", wave(200), position_m),  # the reference, in millimetres
        ("column is wrong", noise, position_m),
        ("column", np.gradient(position_m, time_s), position_m),
        ("column", command_v, time_s),
        ("reversed", -command_v, position_m),
        ("only 50 samples", command_v[:50], position_m[:50]),
        ("too little excitation", sine[1][1000:], sine[2][1000:]),
        ("excit", *Stage(gusts_n=0.5, noise_m=1e-8).record(0 * TIME_S, RATE_HZ, 20)[1:]),
        ("excit", *Stage(gusts_n=1, noise_m=1e-7).record(1e-3 * wave(30), RATE_HZ, 20)[1:]),
    ]
    for number, (cause, own_v, own_m) in enumerate(cases):
        found = identified(time_s[: len(own_v)], own_v, own_m, unit="", output="new.yaml")
        assert cause in (found.poor_reason or ""), number
        assert (found.mass_kg, found.delay_s, found.friction_n, found.file) == (None,) * 4
    assert not Path("new.yaml").exists()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--trace", "log.csv"], "name that column with --input"),
        (["--trace", "log.csv", "--input", "volts"], "no column of numbers 'volts' for the input"),
        (["--trace", "log.csv", "--input", "2", "--position", "2"], "two parts"),
        (["--trace", "log.csv", "--input", "3", "--position", "2"], "which is no length"),
        (["--trace", "log.csv", "--input", "2", "--start", "9s"], "fewer than two samples"),
        (["--trace", "log.csv", "--input", "2", "--amplitude", "1V"], "--amplitude is for a rig"),
        (["--trace", "gone.csv", "--input", "2"], "gone.csv"),
        (["--input", "2"], "--input is for a trace"),
        (["-o", "new.yaml"], "--output is for a trace"),
    ],
)
def test_bad_input_is_refused_in_words(cli, words, said):
    saved(TIME_S[:20], TIME_S[:20] ** 2, TIME_S[:20] ** 3)
    refused = cli("identify", *words)
    assert refused.code == 2
    assert said in refused.err
