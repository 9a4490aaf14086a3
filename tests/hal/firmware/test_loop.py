"""The loop closed through the real serial driver, the firmware and the simulated plant."""

import itertools
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from scipy.stats import gamma

import controller
from sim.hil.plant import Plant
from sim.hil.serial_server import serving_on_pty
from sim.hil.settings import Impairments
from sim.rig import SimulatedRig
from sim.settings import SimCoilOptions, SimEncoderOptions
from tests.hal.firmware.boards import HostBoard, OnPlant
from tests.hal.firmware.nucleo import Nucleo
from tests.support import ROOT

THEORY = gamma.ppf(0.95, 3) / 6  # where a triple pole at −6/Ts reaches 95 %, in units of Ts
LIMITS = {"limits.output": 2, "limits.travel": 0.02, "limits.continuous_current": 2}


def plant_for(board, overrides=None):
    simulation = controller.load_config(None, overrides).simulation
    dac = SimCoilOptions(range=32768 * board.volts_per_code)
    return Plant(SimulatedRig(simulation, SimEncoderOptions(), dac, 25_000))


def blocks(port, baud):
    line = {"driver": "serial", "port": port, "baud": baud}
    return {"encoder": {**line, "resolution": 1e-9}, "coil": line}


@contextmanager
def rig(board, overrides, baud, impairments=None):
    plant = plant_for(board)
    with serving_on_pty(OnPlant(board, plant), impairments, lockstep=True) as port:
        yield controller.load_config(None, {**LIMITS, **blocks(port, baud), **overrides}), plant


def step(config, **arguments):
    return controller.step(config, clock="virtual", save=False, confirm=True, **arguments)


def test_a_step_through_the_nucleos_image_at_a_rate_that_its_baud_carries(image):
    board = Nucleo(image)
    with rig(board, {"loop.rate": 4000}, baud=1_000_000) as (config, _):
        run = step(config, size="100 um", duration=0.2)
    assert run.settling_time_s == pytest.approx(run.info["predicted_settling_time_s"], rel=0.005)
    assert run.settling_time_s == pytest.approx(0.1 * THEORY, rel=0.01)
    assert (board.code, board.enabled) == (0, False)


def test_after_an_unplug_the_host_trips_and_the_watchdog_zeroes_the_coil(library):
    board, unplug = HostBoard.start(library), Impairments(unplug_at=0.03)
    with (
        rig(board, {"loop.rate": 4000}, 1_000_000, unplug) as (config, plant),
        pytest.raises(controller.TripError, match="unplugged"),
    ):
        step(config)
    assert plant.truth()["output_range_v"][1] > 0
    assert (board.code, board.enabled) == (0, False)


def test_real_firmware_needs_confirming(library):
    with (
        rig(HostBoard.start(library), {"loop.rate": 1000}, 1_000_000) as (config, plant),
        pytest.raises(controller.RefusedError, match="real rig"),
    ):
        controller.step(config, clock="virtual", save=False)
    assert plant.truth()["output_range_v"] == [0, 0]


@pytest.mark.realtime
def test_the_manuals_way_to_measure_the_output(library):
    board, codes = HostBoard.start(library), []
    example = (ROOT / "docs/firmware.md").read_text().split("```python")[1].split("```")[0]

    def exchange(received, _now_ns):
        replies = b""
        for byte in received:  # so that no code is passed over, however late this thread runs
            replies += board.exchange(bytes([byte]))
            codes.append(board.code)
        return replies

    with serving_on_pty(SimpleNamespace(exchange=exchange)) as port:
        exec(example.replace("/dev/ttyACM0", port).replace("range(5000)", "range(50)"), {})
    assert [code for code, _ in itertools.groupby(codes)] == [0, 31129, -31129, 0]
    assert not board.enabled
