"""The three laws and the manual's own pass the contract, which fails a law with any one fault."""

import importlib
import inspect
import runpy
import shutil
import sys
from dataclasses import dataclass
from typing import ClassVar

import pytest

import controller
from controller.kernel.laws.ipd import Ipd
from controller.runtime.laws import compiled_law
from controller.scope import frames
from controller.systems import law as laws
from controller.testing import LawContract
from tests.hal.contract.example import mark_installed
from tests.stages import TOKYO_TABLE, known
from tests.support import ROOT, virtual_step


class TestIpd(LawContract):
    law = "ipd"


class TestSlidingMode(LawContract):
    law = "smc"


class TestObserver(LawContract):
    law = "observer"
    overrides: ClassVar = known(TOKYO_TABLE | {"delay": 1e-4})


@dataclass(frozen=True)
class Bumpy(Ipd):
    def take_over(self, state, now, output_v):
        state.integral_v = output_v


@dataclass(frozen=True)
class Restless(Ipd):
    def step(self, state, now):
        state.integral_v += self.ki * 25e-6 * (now.reference_m - now.position_m)
        return state.integral_v - self.kp * now.position_m - self.kd * now.velocity_m_s


@dataclass(frozen=True)
class Boastful(Ipd):
    def linear(self, plant):
        return controller.Linear(self.kp, self.ki, 1.05 * self.kd)


FAULTY = {
    "Bumpy": ("it_keeps_its_output_at_rest_on_target", (1e-3, 0.0)),
    "Restless": ("its_state_stands_still_when_no_time_has_passed", ()),
    "Boastful": ("it_moves_as_its_linear_form_predicts", ()),
}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The manual's package and the faulty laws, as installing them would leave them."""
    folder = tmp_path_factory.mktemp("laws")
    shutil.copytree(ROOT / "docs/examples/own_law", folder, dirs_exist_ok=True)
    mark_installed(folder)
    with next(folder.glob("*.dist-info/entry_points.txt")).open("a") as listed:
        listed.writelines(f"{name.lower()} = {__name__}:{name}\n" for name in FAULTY)
    caches = laws.law_names, laws.law_class, compiled_law
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        laws.law_names.cache_clear()
        yield importlib.import_module("test_weighted").TestWeighted
    for cached in caches:
        cached.cache_clear()
    del sys.modules["test_weighted"], sys.modules["weighted"]


@pytest.mark.usefixtures("installed")
class TestTheManualsLaw(LawContract):
    law = "weighted"

    def test_the_manuals_test_is_this_one(self, installed):
        assert (inspect.getmro(installed)[1], installed.law) == (LawContract, self.law)

    def test_the_example_compares_it_with_ipd(self, capsys):
        runpy.run_path(str(ROOT / "docs/examples/own_law/compare.py"))
        assert "weighted  settles in 105." in capsys.readouterr().out

    def test_it_gets_the_recording_the_trips_and_the_scope(self):
        config = controller.load_config(None, {"controller.law": self.law})
        run = controller.load_run(controller.step(config, clock="virtual", plot=False).folder)
        assert run.settling_time_s == pytest.approx(0.1054, abs=5e-4)  # the paper's, for order 2
        assert set(run.info["gains"]) == {"kp", "ki", "kd", "kr"}
        blocked = {"controller.law": self.law, "sim.faults": [{"kind": "encoder_frozen"}]}
        assert virtual_step(blocked, size=1e-4).info["trip"]
        with controller.LiveAxis(clock="virtual") as axis:
            axis.enable()
            axis.retune(law=self.law)
            assert axis.step().settling_time_s == pytest.approx(run.settling_time_s, rel=1e-3)
            assert "Weighted PID" in str(frames.setup(axis))


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize("name", FAULTY)
def test_the_contract_fails_a_faulty_law(name):
    check, arguments = FAULTY[name]
    contract = type("Faulty", (LawContract,), {"law": name.lower()})()
    with pytest.raises(AssertionError):
        getattr(contract, f"test_{check}")(*arguments)
