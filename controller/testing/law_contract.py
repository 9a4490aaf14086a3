"""The tests that every law must pass. They need pytest, and run on the virtual clock.

from controller.testing import LawContract

class TestMine(LawContract):
    law = "mine"
"""

import ctypes
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pytest

from controller.axis.live import LiveAxis
from controller.config.load import load_config
from controller.config.model import Config
from controller.design.designer import design_of
from controller.experiments.step import step
from controller.runs.run import Run
from controller.runtime.laws import compiled_law
from controller.systems.law import Signals, law_class
from hal.records import address_of

_SIZE_M = 50e-6
_POINTERS = [ctypes.c_void_p] * 3
_PLACES = pytest.mark.parametrize(
    ("position_m", "output_v"), [(0.0, 0.0), (15e-3, 0.0), (-4e-3, 3.6), (1e-6, -0.01)]
)


class _CompiledLaw:
    """The functions that the loop calls, with a state that starts as rubbish."""

    def __init__(self, config: Config) -> None:
        design = design_of(config)
        law = law_class(design.law)(**design.gains)
        self.period_s, self.now = design.model.period_s, Signals()
        self.state = np.full(-(-law.State.dtype.itemsize // 8), np.nan)
        self._record = law.record(design.model)
        self._arguments = [address_of(each) for each in (self._record, self.state, self.now)]
        stepping, taking_over = (entry.address for entry in compiled_law(design.law))
        self._step = ctypes.CFUNCTYPE(ctypes.c_double, *_POINTERS)(stepping)
        self._take_over = ctypes.CFUNCTYPE(None, *_POINTERS, ctypes.c_double)(taking_over)

    def take_over(self, position_m: float, velocity_m_s: float, output_v: float) -> None:
        self.now.reference_m = self.now.position_m = position_m
        self.now.velocity_m_s = velocity_m_s
        self._take_over(*self._arguments, output_v)

    def step(self, elapsed_s: float) -> float:
        self.now.elapsed_s = elapsed_s
        return float(self._step(*self._arguments))


class LawContract:
    law: ClassVar[str]  # the name of its entry point
    overrides: ClassVar[Mapping[str, Any]] = {}  # config keys, for a rig other than the paper's

    def _config(self, more: Mapping[str, Any] | None = None) -> Config:
        own = {"controller.law": self.law, "controller.spec.method": "exact", **self.overrides}
        return load_config(load_config(None, own), more)

    def _step(self, more: Mapping[str, Any] | None = None, size_m: float = _SIZE_M) -> Run:
        config = self._config(more)
        duration_s = 10 * config.controller.spec.settling_time
        return step(config, size=size_m, duration=duration_s, raw=True, clock="virtual", save=False)

    @_PLACES
    @pytest.mark.parametrize("velocity_m_s", [0.0, -0.05])
    def test_it_takes_over_without_a_bump(
        self, position_m: float, velocity_m_s: float, output_v: float
    ) -> None:
        law = _CompiledLaw(self._config())
        law.take_over(position_m, velocity_m_s, output_v)
        assert law.step(0.0) == pytest.approx(output_v, abs=1e-7)

    @_PLACES
    def test_it_keeps_its_output_at_rest_on_target(
        self, position_m: float, output_v: float
    ) -> None:
        law = _CompiledLaw(self._config())
        law.take_over(position_m, 0.0, output_v)
        assert [law.step(law.period_s) for _ in range(200)] == pytest.approx(
            [output_v] * 200, abs=1e-7
        )

    def test_its_state_stands_still_when_no_time_has_passed(self) -> None:
        law = _CompiledLaw(self._config())
        law.take_over(1e-3, 0.0, 0.5)
        law.step(law.period_s)
        before = law.state.tobytes()
        law.now.reference_m, law.now.position_m, law.now.velocity_m_s = 2e-3, 0.0, 0.1
        law.step(0.0)
        assert law.state.tobytes() == before

    def test_the_formula_gives_about_the_time_asked(self) -> None:
        config = self._config({"controller.spec.method": "formula"})
        asked_s = config.controller.spec.settling_time
        assert design_of(config).predicted_settling_time_s == pytest.approx(asked_s, rel=0.2)

    def test_it_moves_as_its_linear_form_predicts(self) -> None:
        run, response = self._step(), design_of(self._config()).response
        moving = run.samples[run.reference_m != run.reference_m[0]]
        time_s = moving["time_s"] - moving["time_s"][0]
        shown = time_s < min(response.time_s[-1], 0.9 * time_s[-1])
        predicted = np.interp(time_s[shown], response.time_s, response.position)
        for column in ("position_m", "expected_m"):
            moved = (moving[column][shown] - run.reference_m[0]) / _SIZE_M
            assert np.abs(moved - predicted).max() < 1e-3, column

    def test_it_holds_a_load_through_a_stall(self) -> None:
        asked_s = self._config().controller.spec.settling_time
        stall = {"kind": "stall", "at": asked_s, "duration": asked_s / 50}
        metrics = self._step({"sim.load": 0.1, "sim.faults": [stall]}).metrics
        assert metrics
        assert abs(metrics.final_error_m) < 1e-3 * _SIZE_M

    def test_it_comes_out_of_saturation_to_its_target(self) -> None:
        limit_v = 0.4 * 20 * float(np.abs(self._step().output_v).max())
        metrics = self._step({"limits.output": limit_v}, 20 * _SIZE_M).metrics
        assert metrics
        assert metrics.peak_output_v == pytest.approx(limit_v, rel=0.01)
        assert metrics.overshoot_percent < 25
        assert abs(metrics.final_error_m) < 1e-3 * _SIZE_M

    def test_it_is_retuned_under_load_without_a_bump(self) -> None:
        config = self._config({"sim.load": 0.1})
        count_m = config.encoder.resolution
        asked_s = config.controller.spec.settling_time
        with LiveAxis(config, clock="virtual", history=20 * asked_s) as axis:
            axis.enable()
            axis.move(20 * _SIZE_M)
            axis.wait(10 * asked_s)
            since_s = axis.status.time_s
            for factor in (1.2, 1.0):
                axis.retune(settling_time=factor * asked_s)
                axis.wait(2 * asked_s)
            rows = axis.latest(since=since_s)
        error_m = np.abs(rows["position_m"] - rows["reference_m"]).max()
        assert error_m < 5 * count_m
