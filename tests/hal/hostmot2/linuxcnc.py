"""LinuxCNC's own driver, pid and homing on the emulated card: `make test-linuxcnc`.

It runs in a network namespace of its own, which holds the plant. LinuxCNC runs in a second one, at
the other end of a virtual cable. Neither has any other port. LinuxCNC ends its parts by name, so
the processes have a namespace too.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from controller import analyze, load_run
from hal.hostmot2.options import LBP16_PORT
from hal.system.network import check_port, interface_towards
from tests.hal.hostmot2.cards import CardBench, cycling
from tests.hal.hostmot2.theory import compared
from tests.support import ROOT, SETTLE, wait_for

CARD, PC = "192.0.2.2", "192.0.2.1"
# Without a real-time kernel its thread is an ordinary one, whose stalls would bend the step.
ON_PC = ["ip", "netns", "exec", "pc", "nice", "-n", "-39"]
HM2 = "hm2_7i97.0"


@pytest.fixture(scope="module", autouse=True)
def _cable():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "use `make test-linuxcnc`"
    # On LinuxCNC's own core the plant takes each datagram at once. On another it may fall behind.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for line in (
        "mkdir -p /run/netns",
        "mount -t tmpfs none /run/netns",
        "ip link set lo up",
        "ip netns add pc",
        "ip link add card type veth peer name port netns pc",
        f"ip address add {CARD}/24 dev card",
        "ip link set card up",
        f"ip -n pc address add {PC}/24 dev port",
        "ip -n pc link set port up",
        "ip -n pc link set lo up",
    ):
        subprocess.run(line.split(), check=True)


@pytest.fixture(autouse=True)
def _home(monkeypatch):
    """LinuxCNC does not run as root, so it gets a folder that nobody may use too."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        shutil.copytree(ROOT / "docs/examples/bench", folder, dirs_exist_ok=True)
        Path(folder).chmod(0o777)
        monkeypatch.chdir(folder)
        for key, value in {
            "RTAPI_UID": "65534",
            "RTAPI_FIFO_PATH": f"{folder}/fifo",
            "HOME": folder,
        }.items():
            monkeypatch.setenv(key, value)
        yield


@contextmanager
def plant(*words):
    """`settle plant`, until the body ends. What is yielded then holds its record."""
    command = [*SETTLE, "plant", "plant.yaml", "--link", "hostmot2", "--listen", CARD, *words]
    pipes, record = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}, {}
    with subprocess.Popen([*command, "--out", "run", "--json"], **pipes) as process:
        try:
            assert any("serving on" in line for line in process.stderr)
            yield record
            process.send_signal(signal.SIGINT)
            record |= json.loads(process.communicate(timeout=120)[0])
        finally:
            process.kill()


def test_its_step_agrees_with_theory():
    with plant() as record:
        subprocess.run([*ON_PC, "halrun", "-f", "step.hal"], check=True, timeout=120)
    measured, theory, worst = compared(load_run("run"), 10e-3, period_s=0.001, age_s=0)
    judged = analyze("run", target="10 mm")
    print(f"\n{measured = }\n{theory = }\n{worst = }\n{judged = }")
    assert measured == pytest.approx(theory, rel=0.05)
    assert worst < 0.05
    assert judged.settling_time_s == pytest.approx(theory["settling_time_s"], rel=0.05)
    assert (record["enabled"], record["frames_rejected"]) == (False, 0)


def test_it_homes_to_the_switch_and_the_index():
    shutil.copytree(Path(__file__).with_name("machine"), ".", dirs_exist_ok=True)
    Path().chmod(0o777)
    rig = "sim.position=1.3 mm", "sim.switches.negative.at=-3 mm", "sim.index.at=-1.7 mm"
    with plant(*(word for setting in rig for word in ("--set", setting))):
        subprocess.run([*ON_PC, "linuxcnc", "-r", "machine.ini"], check=True, timeout=180)
    homed, run = json.loads(Path("homed.json").read_text()), load_run("run")
    true_m = run.position_m[run.samples["phase"] == 1][-1]
    print(f"\n{homed = }, {true_m = }")
    assert run.position_m.min() < -3e-3
    assert homed["homed"]
    # The index is its 0. The slider wanders a little within one step of the DAC.
    assert homed["position_mm"] == pytest.approx(5, abs=0.05)
    assert homed["position_mm"] * 1e-3 == pytest.approx(true_m + 1.7e-3, abs=10e-6)
    assert homed["index_count"] == pytest.approx((-1.7e-3 - 1.3e-3) / 0.5e-6, abs=1)


@contextmanager
def linuxcnc():
    """Its driver alone, which takes commands from the function that is yielded."""
    start = (
        "loadrt threads name1=servo period1=1000000",
        "source axis.hal",
        "unlinkp {0}.pwmgen.00.value",
        "addf {0}.read servo",
        "addf {0}.write servo",
        "start",
    )
    Path("driver.hal").write_text(
        "\n".join(start).format(HM2) + "\nloadusr -w echo started\nloadusr -w cat\n"
    )

    def halcmd(line):
        done = subprocess.run([*ON_PC, "halcmd", *line.split()], check=True, capture_output=True)
        return done.stdout.decode().strip()

    with subprocess.Popen(
        [*ON_PC, "halrun", "-f", "driver.hal"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        try:
            assert b"started\n" in process.stdout
            yield halcmd
        finally:
            process.communicate(timeout=60)


def card():
    sim = {"sim.index": {"at": 19}, "sim.switches": {"home": {"at": -19}}}
    bench = CardBench("7I97", lockstep=False, listen=(CARD, LBP16_PORT), sim=sim)
    os.sched_setscheduler(bench._thread.native_id, os.SCHED_FIFO, os.sched_param(1))
    return bench


def test_our_writes_are_theirs():
    commands_v = 0, 2.5, -2.5, 0.1, 9.99, -9.99
    shared = {
        "timeout": 0xC00,
        "food": 0xE00,
        "control": 0x3600,
        "sampling": 0x3900,
        "mode": 0x4100,
        "enables": 0x4400,
    }
    pins = {"direction": 0x1100, "source": 0x1200, "direction 1": 0x1104, "source 1": 0x1204}
    others = {"scan": 0x8000, "rate": 0x4200}
    theirs, ours = {}, {}

    def note(seen, bench):
        seen |= {name: bench.register(at) for name, at in (shared | pins | others).items()}

    with card() as bench, linuxcnc() as halcmd:
        halcmd(f"setp {HM2}.encoder.00.index-enable 1")
        halcmd("sets enable 1")
        for command_v in commands_v:
            halcmd(f"setp {HM2}.pwmgen.00.value {command_v}")
            wait_for(lambda v=command_v: bench.enabled() and abs(bench.volts() - v) < 0.01, 10)
            theirs[command_v] = bench.register(0x4000)
        note(theirs, bench)
    with card() as bench:
        bench.encoder["watchdog"] = bench.coil["watchdog"] = "0.5 s"
        with cycling(bench, powered=True) as harness:
            for command_v in commands_v:
                harness.code = round(command_v / harness.coil_port.dac.volts_per_code)
                harness.cycle_until(lambda v=command_v: abs(bench.volts() - v) < 0.003, "the code")
                ours[command_v] = bench.register(0x4000)
            note(ours, bench)
    print(
        "", *(f"{key!s:12} theirs {theirs[key]:08X} ours {ours[key]:08X}" for key in ours), sep="\n"
    )
    assert {name: ours[name] for name in shared} == {name: theirs[name] for name in shared}
    # They scale by 2047 and round down, and we by 2048 to the nearest: under 2.5 steps apart.
    for command_v in commands_v:
        assert abs((ours[command_v] >> 16) - (theirs[command_v] >> 16)) < 2.5
    for name in pins:  # They drive every output; we, those that the axis needs.
        assert ours[name]
        assert not ours[name] & ~theirs[name]
    assert ours["scan"] & 0xFFFF == theirs["scan"] & 0xFFFF  # The rest is a filter that we bypass.
    assert ours["rate"] == pytest.approx(theirs["rate"], rel=0.02)


def test_it_sees_our_sign_switch_and_bite():
    with card() as bench, linuxcnc() as halcmd:
        halcmd("sets enable 1")
        halcmd(f"setp {HM2}.pwmgen.00.value 2.5")
        bench.set_count(-1234)
        bench.press(4)
        wait_for(lambda: halcmd(f"getp {HM2}.encoder.00.count") == "-1234", 10)
        wait_for(lambda: halcmd(f"getp {HM2}.inmux.00.raw-input-02") == "TRUE", 10)
        assert halcmd(f"getp {HM2}.inmux.00.raw-input-00") == "FALSE"
        assert (bench.enabled(), halcmd(f"getp {HM2}.watchdog.has_bit")) == (True, "FALSE")
        halcmd("stop")
        wait_for(lambda: not bench.enabled(), 10)
        truth = bench.truth()
        halcmd("start")
        wait_for(lambda: halcmd(f"getp {HM2}.watchdog.has_bit") == "TRUE", 10)
        assert truth["switched_off_s"] - truth["last_command_s"] == pytest.approx(0.5, abs=1e-3)
        assert not bench.enabled()


def test_doctor_finds_the_port_that_leads_to_a_card():
    assert interface_towards((PC, LBP16_PORT)) == "card"
    assert check_port("card", PC).status == "unknown"  # A virtual port has no coalescing.
