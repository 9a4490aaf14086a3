"""A case on either of the two rigs, and what truly happened there."""

import math
from contextlib import ExitStack, contextmanager
from unittest import mock

import controller
from hal.records import address_of
from sim.devices import write
from sim.drivers import SimCoil
from sim.state import POSITION, VELOCITY
from tests.outside_rig import OutsideRig


@contextmanager
def bench_for(case, fault_at_s=None):
    """It gives `config`, `position_m`, `velocity_m_s`, `impact_m_s`, `enabled` and `wait`."""
    with ExitStack() as stack:
        yield (_Sim if case.on_sim else _Outside)(case, fault_at_s, stack)


class _Outside:
    def __init__(self, case, at_s, stack):
        self._rig = rig = stack.enter_context(OutsideRig(**case.rig))
        self.config = controller.load_config(rig.config_file, case.config)
        if at_s is not None:
            {
                "frozen": lambda: rig.freeze_encoder(at_s),
                "unplugged": lambda: rig.unplug_coil(at_s),
                "slip": lambda: rig.slip(at_s, case.fault_size),
                "push": lambda: rig.push(at_s, case.fault_size, case.fault_s),
            }.get(case.fault, lambda: None)()

    def __getattr__(self, name):
        return getattr(self._rig, name)

    @property
    def left_at_m(self):
        return self._rig.at_disable.position_m

    @property
    def left_at_m_s(self):
        return self._rig.at_disable.velocity_m_s


class _Sim:
    def __init__(self, case, at_s, stack):
        overrides = case.config | _as_sim(case) | _sim_fault(case, at_s)
        self.config, self._rig = controller.load_config(None, overrides), None
        self.left_at_m = self.left_at_m_s = math.nan
        disable = SimCoil.disable

        def noting(coil):
            self._rig = coil.rig
            if coil.rig.record.enabled:
                self.left_at_m, self.left_at_m_s = self.position_m, self.velocity_m_s
            disable(coil)

        stack.enter_context(mock.patch.object(SimCoil, "disable", noting))

    @property
    def position_m(self):
        return float(self._rig.record.state[POSITION] + self._rig.record.flex_m)

    @property
    def velocity_m_s(self):
        return float(self._rig.record.state[VELOCITY])

    @property
    def impact_m_s(self):
        return float(self._rig.record.impact_m_s)

    @property
    def enabled(self):
        return bool(self._rig.record.enabled)

    def wait(self, duration_s):
        record = self._rig.record
        write(address_of(record), 0, int(record.origin_ns + record.time_ns + duration_s * 1e9))


def _as_sim(case):
    rig, homes = case.rig, "homing" in case.config
    sim = {
        "mass": rig["mass_kg"],
        "force_constant": rig["newtons_per_volt"] * (-1 if rig.get("coil_reversed") else 1),
        "tilt": rig["tilt_rad"],
        "free": homes,  # Or else a hand holds it until it is enabled.
        "position": rig["position_m"],
        "velocity": rig.get("velocity_m_s", 0.0),
        "counter_starts_at_zero": homes,
        "end_stops": [rig["low_stop_m"], rig["high_stop_m"]],
        "bounce": rig.get("bounce", 0.3),
        "amplifier_lag": rig.get("lag_s", 0.0),
        "delay": rig.get("delay_s", 0.0),
        "stiffness": rig.get("spring_n_m", 0.0),
        "drag": rig.get("drag_n_s_m", 0.0),
        "sticking": rig.get("sticking_n", 0.0),
        "dead_band": rig.get("dead_band_v", 0.0),
        "amplifier_offset": rig.get("offset_v", 0.0),
        "modes": [
            dict(zip(("frequency", "damping", "gain"), m, strict=True))
            for m in rig.get("modes", ())
        ],
        "seed": rig["seed"],
    }
    if math.isfinite(rig["stop_n_m"]):
        sim["stop_stiffness"] = rig["stop_n_m"]
    if "dahl_n" in rig:
        sim["friction"] = {"force": rig["dahl_n"], "distance": rig["dahl_m"]}
    if "hum_n" in rig:
        sim["hum"] = {"amplitude": rig["hum_n"]}
    if "cyclic_m" in rig:
        sim["cyclic_error"] = {"amplitude": rig["cyclic_m"], "period": 4e-6}
    if "cogging" in rig:
        sim["cogging"] = dict(zip(("force", "period"), rig["cogging"], strict=True))
    if "index_m" in rig:
        sim["index"] = {"at": rig["index_m"]}
    if "negative_limit_m" in rig:
        contact = {"bounce": rig["switch_bounce_s"], "hysteresis": rig["switch_hysteresis_m"]}
        sim["switches"] = {
            end: {"at": rig[f"{end}_limit_m"], **contact} for end in ("negative", "positive")
        }
    encoder = {"resolution": rig["resolution_m"], "noise": rig.get("noise_m", 0.0)}
    return {"sim": sim, "encoder": encoder | {"invert": bool(rig.get("encoder_reversed"))}}


def _sim_fault(case, at_s):
    kinds = {"frozen": "encoder_frozen", "unplugged": "coil_unplugged", "slip": "encoder_jump"}
    if at_s is not None and case.fault in kinds:
        return {"sim.faults": [{"kind": kinds[case.fault], "at": at_s, "size": case.fault_size}]}
    if at_s is not None and case.fault == "push":
        steps = (at_s, case.fault_size), (at_s + case.fault_s, -case.fault_size)
        return {"sim.load_steps": [{"at": time_s, "force": force} for time_s, force in steps]}
    return {}
