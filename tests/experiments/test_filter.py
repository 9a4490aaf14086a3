"""`--filter` takes out the noise, and nothing that the slider really does."""

import numpy as np
import pytest

import controller
from controller.metrics import averaging
from controller.metrics.averaging import centred_average, filtered

NOISE_M, SIZE_M = 2e-9, 100e-9
NOISY = ["--set", "encoder.noise=2nm", "--clock", "virtual", "--filter", "5ms"]
TIME_S = np.arange(20_000) / 40e3


def last_exit_s(time_s, position_m, target_m=SIZE_M):
    return time_s[np.flatnonzero(np.abs(position_m - target_m) > 0.05 * SIZE_M)[-1]]


def triple_pole_m(tau_s, time_s=TIME_S):
    share = time_s / tau_s
    return SIZE_M * (1 - np.exp(-share) * (1 + share + share**2 / 2))


def judged(position_m, filter_s, time_s=TIME_S, noise_m=None):
    """As a trace with a reference, and 10 ms of rest before it."""
    time_s = np.append(np.arange(-400, 0) / 40e3, time_s)
    noise_m = np.random.default_rng(1).normal(0, NOISE_M, 20_400) if noise_m is None else noise_m
    position_m = np.append(np.zeros(400), position_m) + noise_m[: len(time_s)]
    trace = controller.Trace(
        "t", time_s, position_m, SIZE_M * (time_s >= 0), None, "m", "m", {}, []
    )
    return controller.analyze(trace, filter=filter_s)


@pytest.mark.parametrize("seed", range(6))
def test_a_step_of_100_nm_in_2_nm_of_noise_is_timed_as_the_true_position(seed):
    config = controller.load_config(None, {"encoder.noise": NOISE_M, "sim.seed": seed})
    size_m = SIZE_M * (-1) ** seed
    run = controller.step(config, size=size_m, filter="5 ms", clock="virtual", save=False)
    # The slider is a free mass, so the recorded output gives its true path.
    speed = np.cumsum(run.output_v) * config.plant.gain / 40e3
    true_m = np.append(0, np.cumsum((speed + np.append(0, speed[:-1])) / 2)[:-1]) / 40e3
    rows = (run.samples["phase"] == 1) & (run.time_s < run.metrics.step_time_s + 0.49)
    assert np.std((run.position_m - true_m)[rows]) == pytest.approx(NOISE_M, rel=0.05)
    true_s = last_exit_s(run.time_s[rows], true_m[rows], run.metrics.target_m)
    assert run.settling_time_s == pytest.approx(true_s - run.metrics.step_time_s, rel=0.02)
    assert run.metrics.overshoot_percent < 1
    assert run.info["notes"] == []
    assert controller.analyze(run, filter=0).settling_time_s is None


@pytest.mark.parametrize(
    "words",
    [
        ["step", "--size", "100nm"],
        ["move", "--by", "100nm"],
        ["campaign", "--size", "100nm", "--repeats", 1],
    ],
    ids=lambda words: words[0],
)
def test_a_run_states_its_filter_and_its_folder_and_exports_give_its_verdict(cli, words):
    words = [*words, "--set", "loop.rate=10kHz", *NOISY]
    made = cli(*words, "--json", "--out", "run", "--no-plot")
    assert (made.code, made.json["filter_s"]) == (0, 0.005)
    assert "centred average over 5 ms" in cli(*words).out
    first_s = controller.load_run("run").settling_time_s
    ending = {"step": "csv", "move": "mat", "campaign": "parquet"}[words[0]]
    for record in ("run", controller.export("run", f"run.{ending}")):
        again = cli("analyze", record, "--json", "--step", 1)
        assert (again.code, again.json["filter_s"]) == (0, 0.005)
        assert again.json["settling_time_s"] == pytest.approx(first_s, rel=1e-9)
    raw = cli("analyze", "run", "--filter", 0, "--json")
    assert (raw.code, raw.json["filter_s"]) == (1, None)


def test_every_plot_states_the_filter(monkeypatch):
    texts = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig",
        lambda figure, *_, **__: texts.append(
            " ".join(own.get_text() for own in figure.findobj(lambda a: hasattr(a, "get_text")))
        ),
    )
    from controller.experiments.analyze.analysis import examine
    from controller.experiments.analyze.drawing import plot_analyses

    config, how = controller.load_config(None, {"loop.rate": 2000}), {"clock": "virtual"}
    run = controller.step(config, filter=0.005, **how)
    controller.move(config, by=1e-5, filter=0.005, **how)
    controller.campaign(config, repeats=1, filter=0.005, **how)
    trace = examine(controller.export(run, "run.csv"))
    plot_analyses([trace], run.folder / "reading.png", False)
    plot_analyses([trace, trace], run.folder / "overlay.png", False)
    assert ["averaged over 5 ms" in text for text in texts] == [True] * 5


MOTIONS = {
    "a tail": triple_pole_m(0.016),
    "a quick move": SIZE_M * np.sin(np.pi / 2 * np.minimum(TIME_S / 0.0033, 1)) ** 2,
    "ringing": triple_pole_m(0.003) + 30e-9 * np.exp(-TIME_S / 0.06) * np.sin(2513 * TIME_S),
    "a knock": triple_pole_m(0.016) + 9e-9 * np.exp(-(((TIME_S - 0.3) / 0.001) ** 2)),
}


@pytest.mark.parametrize("filter_s", [0.005, 0.02, 0.045])
@pytest.mark.parametrize("motion", MOTIONS)
def test_no_filter_smears_or_hides_a_motion(motion, filter_s):
    true_m = MOTIONS[motion]
    metrics = judged(true_m, filter_s)
    assert metrics.settling_time_s == pytest.approx(last_exit_s(TIME_S, true_m), rel=0.05)
    assert metrics.overshoot_percent == pytest.approx(100 * (true_m.max() / SIZE_M - 1), abs=3)


@pytest.mark.parametrize("frequency_hz", [50, 200, 1000, 7000, 19_000])
def test_an_oscillation_beyond_the_band_never_settles_even_in_a_null_of_the_average(frequency_hz):
    true_m = triple_pole_m(0.016) + 6e-9 * np.sin(2 * np.pi * frequency_hz * TIME_S)
    assert judged(true_m, 0.02).settling_time_s is None


def test_noise_that_is_not_white_is_averaged_too():
    white = np.random.default_rng(2).normal(0, 1, 20_409)
    noise_m = np.convolve(white, np.ones(10), "valid") * NOISE_M / 10**0.5
    true_m = triple_pole_m(0.016)
    assert judged(true_m, None, noise_m=noise_m).settling_time_s is None
    found_s = judged(true_m, 0.01, noise_m=noise_m).settling_time_s
    assert found_s == pytest.approx(last_exit_s(TIME_S, true_m), rel=0.04)


def test_missed_samples_add_no_lag():
    draw = np.random.default_rng(3)
    time_s = TIME_S[(draw.random(len(TIME_S)) < 0.5) & (TIME_S % 0.01 < 0.008) | (TIME_S == 0)]
    assert centred_average(1e9 + time_s, 3 * time_s, 0.005) == pytest.approx(3 * time_s, abs=1e-6)
    found_s = judged(triple_pole_m(0.016, time_s), 0.01, time_s).settling_time_s
    assert found_s == pytest.approx(last_exit_s(TIME_S, triple_pole_m(0.016)), rel=0.04)


def test_in_noise_alone_it_is_the_plain_average_however_the_record_is_cut(monkeypatch):
    monkeypatch.setattr(averaging, "CHUNK_ROWS", 5000)
    noise = np.random.default_rng(4).normal(0, 1, len(TIME_S))
    parts = list(filtered(zip(np.split(TIME_S, 25), np.split(noise, 25), strict=True), 0.005))
    time_s, average = map(np.concatenate, zip(*parts, strict=True))
    assert len(parts) > 3
    assert np.array_equal(time_s[:19_899], TIME_S[:19_899])
    plain = np.convolve(noise, np.r_[0.5, np.ones(199), 0.5] / 200, "valid")
    apart = np.abs(average[100:19_899] - plain[:-1])
    assert np.mean(apart < 1e-9) > 0.95  # Now and then a line of the noise stands out,
    assert apart.max() < 0.2  # and it is slight.


def test_a_filter_that_cannot_be_right_is_refused(cli):
    for value in ("30ms", "5", "10us", "-1ms", "5mm"):
        refused = cli("step", "--clock", "virtual", "--filter", value)
        assert refused.code == 2
        assert f"filter = '{value}'" in refused.err
    assert "shorten --filter" in judged(triple_pole_m(0.016), 0.2).not_settled_reason
    assert "shorten --filter" in judged(triple_pole_m(0.016), 20).not_settled_reason
    with pytest.raises(controller.InputError, match="under two samples"):
        judged(triple_pole_m(0.016), 30e-6)


def test_without_a_filter_the_key_is_null_and_a_noisy_step_is_told_of_it(cli):
    made = cli("step", "--size", "100nm", *NOISY[:4], "--no-plot", "--json")
    assert (made.code, made.json["filter_s"]) == (1, None)
    assert "--filter" in made.json["notes"][0]
