"""A command with --axis is the same command, and leaves the slider held."""

import gc
import os
import pty
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import controller
from controller.cli.main import COMMANDS
from tests.axis.rigs import OBSTACLE, plant, pretend_real
from tests.docs.test_references import flags_of
from tests.support import ROOT, wait_for

ON_X = "--axis", "x", "--no-plot", "--json"
ALONE = "--clock", "virtual", "--set", "loop.rate=10kHz", "--no-plot", "--json"


def test_a_second_step_is_quick_and_the_slider_stays_in_between(serve, cli):
    served = serve("as-built")
    assert cli("step", "--size", "50um", *ON_X).code == 0
    rig, from_s = plant(served.axis).record, served.axis.status.time_s
    rig.lowest_m = rig.highest_m = from_m = served.truth()["position_m"]
    served.axis.wait(3)
    assert cli("step", "--size", "50um", *ON_X).code == 0
    assert served.axis.status.time_s - from_s - 3 < 2
    truth = served.truth()
    assert truth["position_range_m"] == pytest.approx([from_m, from_m + 50e-6], abs=3e-6)
    assert truth["position_m"] == pytest.approx(from_m + 50e-6, abs=0.2e-6)
    assert truth["enabled"]
    serve.end()
    truth = served.truth()
    assert (truth["enabled"], truth["position_m"]) == (False, pytest.approx(-0.025, abs=5e-6))
    assert truth["end_stop_impact_m_s"] < 0.015


@pytest.mark.parametrize(
    ("line", "key", "code"),
    [
        ("step --size -20um", "settling_time_s", 0),
        ("step --duration 20ms", "settling_time_s", 1),
        ("move --to 1mm --from -1mm", "profile_s", 0),
        ("hold --duration 0.5s", "stop_reason", 0),
        ("follow --sine 10um --frequency 10Hz", "stop_reason", 0),
        ("campaign --repeats 1 --max-settling-time 50ms", "passed", 1),
        ("load-step", "peak_deviation_m", 0),
        ("identify", "plant_gain", 0),
        ("qualify --max-move-time 1ms", "settling_time_s", 1),
        ("step --size 1m", "error", 2),
        ("step --size bogus", "remedy", 2),
    ],
)
def test_a_command_answers_as_it_does_alone(serve, cli, line, key, code):
    alone = cli(*line.split(), *ALONE)
    served = serve()
    lent = cli(*line.split(), *ON_X)
    assert (lent.code, alone.code, lent.json.keys()) == (code, code, alone.json.keys())
    wanted = alone.json[key]
    assert lent.json[key] == (pytest.approx(wanted, rel=0.01) if type(wanted) is float else wanted)
    assert served.truth()["enabled"]
    if code < 2:
        assert controller.load_run(lent.json["run"]).time_s[-1] <= served.axis.status.time_s


def test_every_command_that_can_go_somewhere_first_takes_an_axis():
    moving = [name for name in COMMANDS if "--from" in flags_of(name)]
    assert len(moving) >= 8
    assert [name for name in moving if "--axis" not in flags_of(name)] == []


def test_the_text_the_progress_and_the_plot_are_the_same(serve, cli):
    alone = cli("step", *ALONE[:-2])
    serve()
    lent = cli("step", "--axis", "x", "--out", "run")
    labels = [[line[:15] for line in done.out.splitlines()] for done in (alone, lent)]
    assert labels[0] == labels[1]
    assert lent.err == "running ...\nplotting ...\n" == alone.err.partition("\n")[2]
    assert Path("run/plot.png").stat().st_size


def test_files_are_the_clients_own(serve, spawn):
    serve()
    (theirs := Path("theirs é").absolute()).mkdir()
    (theirs / "path.csv").write_text("time_s,position_m\n" + "".join(_ramp()))
    done = spawn("follow", "--path", "path.csv", *ON_X, cwd=theirs, umask=0o077).finish()
    assert done.code == 0, done.err
    assert Path(done.json["run"]).parent == Path("runs")
    assert stat.S_IMODE((theirs / done.json["run"]).stat().st_mode) == 0o700
    assert (list(Path.cwd().iterdir()), os.umask(0o022)) == ([theirs], 0o022)


def _ramp():
    for share in (index / 100 for index in range(101)):
        yield f"{share},{1e-4 * share**3 * (10 - 15 * share + 6 * share**2)}\n"


def test_the_client_imports_nothing_heavy(serve):
    serve()
    script = "import sys; from controller.cli.main import main; main(); print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script, "step", *ON_X], text=True)
    assert '"completed"' in printed
    assert not {"numpy", "numba", "scipy", "pydantic", "ruamel.yaml"} & set(printed.split())


def test_home_goes_to_the_middle_again(serve, cli):
    served = serve("as-built")
    assert (cli("move", "--to", "3mm", *ON_X).code, cli("home", *ON_X).code) == (0, 0)
    assert served.truth()["position_m"] == pytest.approx(0, abs=5e-6)


def test_a_set_or_a_config_retunes_and_that_lasts(serve, cli):
    serve()
    quick = cli("step", "--set", "controller.spec.settling_time=50ms", *ON_X)
    again = cli("step", *ON_X)
    Path("slow.yaml").write_text("loop: {rate: 10 kHz}\ncontroller: {spec: {settling_time: 0.2}}")
    slow = cli("step", "slow.yaml", *ON_X)
    times_s = [done.json["settling_time_s"] for done in (quick, again, slow)]
    assert times_s == pytest.approx([0.0525, 0.0525, 0.21], rel=0.02)
    assert ["retuned" in done.err for done in (quick, again, slow)] == [True, False, True]


def test_another_nominal_mass_leaves_the_simulated_one(serve, cli):
    serve()
    done = cli("step", "--set", "plant.mass=4kg", *ON_X)
    config = controller.load_run(done.json["run"]).info["config"]
    assert (config["plant"]["mass"], config["sim"]["mass"]) == (4, 3.25)
    assert cli("step", "--set", "plant.mass=3.25kg", *ON_X).code == 0


def test_tune_leaves_the_axis_tuned_and_its_file_fits(serve, cli):
    served = serve("as-built")
    tuned = cli("tune", "-o", "tuned.yaml", "--tolerance", 2, *ON_X)
    assert (tuned.code, served.axis.design.gains) == (0, pytest.approx(tuned.json["gains"]))
    assert "# the cable" in Path("tuned.yaml").read_text()
    done = cli("step", "tuned.yaml", "--size", "50um", *ON_X)
    assert done.json["settling_time_s"] == pytest.approx(0.1, rel=0.03)
    assert "retuned" not in done.err


def test_the_servers_own_file_can_be_saved_again_after_tune_has_written_it(serve, cli):
    (file := Path("rig.yaml")).write_text("plant: {mass: 3 kg}  # a guess\n")
    served = serve(file, {"loop.rate": 1000})
    assert cli("tune", "-o", file, *ON_X).code == 0
    served.axis.retune(settling_time=0.2)
    served.axis.save_config(file)
    assert controller.load_config(file).controller.spec.settling_time == 0.2


def test_what_cannot_be_done_on_this_axis_changes_nothing(serve, cli):
    served = serve()
    gains, time_s = served.axis.design.gains, served.axis.status.time_s
    for words, named in {
        ("--set", "limits.output=5"): "limits.output = [-5.0, 5.0] is a change of rig",
        ("--set", "loop.rate=5kHz"): "loop.rate",
        ("--set", "sim.mass=9"): "sim.mass",
        ("--set", "encoder.invert=true"): "encoder.invert",
        ("--set", "plant.amplifier_gain=0.1"): "plant.amplifier_gain",
        ("--set", "safety.following_error=1"): "safety.following_error",
        (ROOT / "configs/vertical.yaml",): "change of rig",
        ("--set", "plant.load=500"): "plant.load",
        ("--set", "controller.gains={kp: 1, ki: 1e9, kd: 1}"): "unstable",
        ("--set", "controller.spec.settling_time=50ms", "--size", "0"): "one count",
        ("--clock", "realtime"): "on the virtual clock",
        ("absent.yaml",): "absent.yaml",
        ("/dev/stdin",): "cannot reach this process's /dev/stdin",
    }.items():
        done = cli("step", *words, *ON_X)
        assert (done.code, named in done.json["error"]) == (2, True), done.err
        assert done.json["remedy"]
    assert (served.axis.design.gains, served.axis.status.time_s) == (gains, time_s)
    assert not Path("runs").exists()


def test_sensors_in_another_order_are_refused_and_not_recorded_under_each_others_names(serve, cli):
    serve(None, {"sensors": {"a": {"offset": 1}, "b": {}}})
    swapped = "--set", "sensors={b: {}, a: {offset: 1}}", "--set", "plant.mass=3kg"
    done = cli("step", *swapped, *ON_X)
    assert (done.code, "the order of sensors" in done.err) == (2, True)


def test_after_a_park_the_next_command_enables_again(serve, cli):
    served = serve("as-built")
    parked = cli("park", "--axis", "x", "--json")
    assert (parked.code, parked.json["state"], served.truth()["enabled"]) == (0, "off", False)
    assert served.truth()["position_m"] == pytest.approx(-0.025, abs=5e-6)
    assert cli("halt", "--axis", "x", "--json").json["state"] == "off"
    assert cli("step", "--size", "50um", *ON_X).code == 0
    assert served.truth()["position_m"] == pytest.approx(50e-6, abs=5e-6)


def test_a_trip_stands_until_it_is_reset(serve, cli):
    served = serve(None, OBSTACLE)
    tripped = cli("step", "--size", "5mm", *ON_X)
    name = controller.load_run(tripped.json["run"]).stop_reason
    assert (tripped.code, tripped.json["trip"]["name"]) == (3, name)
    assert cli("status", "--axis", "x", "--json").json["trip"]["name"] == name
    for words in (["step", "--no-plot"], ["halt"], ["park"]):
        done = cli(*words, "--axis", "x", "--json")
        assert (done.code, name in done.json["error"]) == (3, True)
        assert done.json["remedy"].endswith("`settle reset --axis x`")
    assert cli("reset", "--axis", "x", "--json").json["state"] == "off"
    assert not served.truth()["enabled"]
    assert cli("step", *ON_X).code == 0


def test_a_real_rig_is_enabled_only_once_the_client_agrees(serve, cli, spawn, monkeypatch):
    pretend_real(monkeypatch)
    served = serve(enables=False)
    refused = cli("step", *ON_X)
    assert (refused.code, "leave the coil on" in refused.err) == (2, True)
    keyboard, terminal = pty.openpty()
    asking = spawn("step", *ON_X, stdin=terminal)
    assert asking.stderr.readline().startswith("About to enable")
    assert cli("halt", "--axis", "x").code == 0
    os.write(keyboard, b"y\n")
    assert asking.finish().code == 2
    assert served.truth()["output_range_v"] == [0, 0]
    os.write(keyboard, b"y\n")
    assert spawn("step", *ON_X, stdin=terminal).finish().code == 0
    assert cli("step", *ON_X).code == 0  # The coil is on, so there is nothing to ask.
    cli("park", "--axis", "x")
    assert (cli("step", *ON_X).code, cli("step", "--yes", *ON_X).code) == (2, 0)
    for descriptor in (keyboard, terminal):
        os.close(descriptor)


def test_a_bug_in_a_command_does_not_end_the_server(serve, cli, monkeypatch):
    served = serve()
    monkeypatch.setattr("controller.experiments.hold._judge", lambda *_: 1 / 0)
    done = cli("hold", "--duration", "0.1", *ON_X)
    assert (done.code, "ZeroDivisionError" in done.json["error"]) == (3, True)
    assert (cli("step", *ON_X).code, served.truth()["enabled"]) == (0, True)


def test_commands_leave_nothing_behind(serve, cli):
    """A slice of the `served` benchmark's thousand."""

    def held_after(rounds):
        for _ in range(rounds):
            for words in (["step"], ["step", "--size", "1m"], ["hold", "--duration", "0.1"]):
                cli(*words, *ON_X)
            cli("halt", "--axis", "x")
        wait_for(lambda: len(list(Path("/proc/self/task").iterdir())) <= threads)
        gc.collect()
        mapped = Path("/proc/self/maps").read_text().count("samples.npy")
        return sys.getallocatedblocks(), len(list(Path("/proc/self/fd").iterdir())), mapped

    serve()
    threads = len(list(Path("/proc/self/task").iterdir()))
    (blocks, *files), (later_blocks, *later_files) = held_after(5), held_after(15)
    assert later_files == files
    assert later_blocks - blocks < 60 * 10  # One run's `info` alone is some hundreds.
