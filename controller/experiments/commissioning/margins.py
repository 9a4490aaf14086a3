"""The loop of any gains around the rig as it was measured."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from controller.config.model import Config, Spec
from controller.design.margins import Margins, margins_of_response
from controller.design.model import Complexes, LoopModel
from controller.design.placement import UnreachableError, place
from controller.experiments.commissioning.plant import PlantModel
from controller.experiments.commissioning.response import FrequencyResponse
from controller.law import Law, Linear, law_class
from controller.metrics.response import Floats

_POINTS_PER_DECADE = 300
_TRUSTED_SCATTER = 0.02


@dataclass(frozen=True)
class MeasuredLoop:
    """The open loop on a fine grid: measured at the clean lines, and the model's elsewhere."""

    omega_rad_s: Floats
    loop: Complexes

    @classmethod
    def of(
        cls, plant: PlantModel, response: FrequencyResponse, law: LoopModel, gains: Linear
    ) -> "MeasuredLoop":
        """`law` supplies the velocity filter and the notch."""
        # A fit may trade lag for a negative delay, which would hide the gain margin far above it.
        delay_s = max(plant.delay_s, 0.0)
        plant = replace(plant, delay_s=delay_s, lag_s=min(plant.lag_s, delay_s))
        omega = _frequencies(plant, gains)
        clean = response.usable & (response.scatter < _TRUSTED_SCATTER)
        lines = math.tau * response.frequency_hz[clean]
        # The count of encirclements starts from a free mass, so the spring is left out.
        loop = replace(plant, spring_per_s2=0.0, drag_per_s=0.0).response(1j * omega)
        if len(lines):
            ratio = response.plant_m_per_v[clean] / plant.response(1j * lines)
            loop *= np.interp(omega, lines, ratio, left=1.0, right=1.0)
        return cls(omega, loop * law.feedback(gains, 1j * omega))

    @property
    def margins(self) -> Margins:
        return margins_of_response(self.omega_rad_s, self.loop)

    @property
    def clearance(self) -> float:
        """The least distance from −1, which is one over the peak sensitivity; 0 if unstable."""
        return float(np.min(np.abs(1 + self.loop))) if self.margins.stable else 0.0

    def peak_near(self, frequency_hz: float) -> float:
        near = np.abs(self.omega_rad_s / (math.tau * frequency_hz) - 1) < 0.1
        return float(np.max(np.abs(self.loop[near]), initial=0.0))


def own_gains(config: Config, link_delay_s: float) -> Law:
    """What `step` would run. Unlike `design_of`, this also gives gains that it would refuse."""
    controller, stated = config.controller, config.controller.gains.stated
    if len(stated) == len(law_class(controller.law).gain_names()):
        return law_class(controller.law)(**stated)
    model = LoopModel.of(config, link_delay_s)
    try:
        derived = place(controller.law, controller.spec, model, controller.free_gain)
    except UnreachableError:
        by_formula = Spec(settling_time=controller.spec.settling_time)
        derived = place(controller.law, by_formula, model, controller.free_gain)
    return law_class(controller.law)(**asdict(derived) | stated)


def _frequencies(plant: PlantModel, gains: Linear) -> Floats:
    nyquist = (1 - 1e-6) * math.pi / plant.period_s
    corners = [nyquist, gains.kp / gains.kd, math.sqrt(plant.gain * gains.kp)]
    lowest = min([*corners, gains.ki / gains.kp or math.inf]) / 100
    omega = np.geomspace(lowest, nyquist, round(_POINTS_PER_DECADE * math.log10(nyquist / lowest)))
    for mode in plant.modes:
        near = math.tau * mode.frequency_hz * (1 + mode.damping * np.sinh(np.linspace(-7, 7, 600)))
        omega = np.union1d(omega, near[(near > lowest) & (near < nyquist)])
    return omega
