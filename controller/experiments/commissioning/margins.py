"""The loop of any gains around the rig as it was measured."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from controller.config.model import Config, Spec
from controller.design.margins import Margins, frequencies, margins_of_response
from controller.design.model import LoopModel
from controller.design.placement import place
from controller.design.tones import with_tones
from controller.identification.fit import misses, usable_points
from controller.identification.plant import PlantModel
from controller.identification.response import FrequencyResponse
from controller.metrics.response import Floats
from controller.support.errors import RefusedError
from controller.systems.law import Law, UnreachableError, law_class
from controller.systems.linear import Complexes, Linear

_CLEAR_MISS = 6.0  # standard errors


@dataclass(frozen=True)
class Controller:
    """Gains, with the model that they were made for. That also has the filter and the notch."""

    gains: Law
    nominal: LoopModel
    tones_hz: tuple[float, ...] = ()

    @cached_property
    def linear(self) -> Linear:
        return with_tones(self.nominal, self.gains.linear(self.nominal), self.tones_hz)


@dataclass(frozen=True)
class MeasuredLoop:
    """The open loop on a fine grid: the model's, but for lines that clearly say otherwise."""

    omega_rad_s: Floats
    loop: Complexes
    margins: Margins

    @classmethod
    def of(
        cls, model: PlantModel, controller: Controller, response: FrequencyResponse | None = None
    ) -> "MeasuredLoop":
        linear, plain = controller.linear, model.for_design().slightly_damped()
        omega = frequencies(plain, linear)
        # A fit may trade lag for a negative delay, which would hide the gain margin far above it.
        plant = replace(
            model,
            delay_s=plain.delay_s,
            lag_s=min(model.lag_s, plain.delay_s),
            spring_per_s2=plain.spring_per_s2,
            drag_per_s=plain.drag_per_s,
        )
        loop = plant.response(1j * omega) * controller.nominal.feedback(linear, 1j * omega)
        if response:
            points = usable_points(response, model.period_s)
            missed = misses(points, model)
            missed[np.abs(missed) < 0.05 + _CLEAR_MISS * points.scatter] = 0
            loop *= np.exp(np.interp(omega, np.abs(points.s), missed, left=0.0, right=0.0))
        return cls(omega, loop, margins_of_response(omega, loop, linear.unstable_poles))

    @property
    def clearance(self) -> float:
        """The least distance from −1, which is one over the peak sensitivity; 0 if unstable."""
        return float(np.min(np.abs(1 + self.loop))) if self.margins.stable else 0.0

    def peak_near(self, frequency_hz: float) -> float:
        near = np.abs(self.omega_rad_s / (math.tau * frequency_hz) - 1) < 0.1
        return float(np.max(np.abs(self.loop[near]), initial=0.0))


def own_loop(config: Config, link_delay_s: float) -> Controller:
    """What `step` would run. Unlike `design_of`, this also gives gains that it would refuse."""
    controller, stated = config.controller, config.controller.gains.stated
    law, model = law_class(controller.law), LoopModel.of(config, link_delay_s)
    if len(stated) == len(law.gain_names()):
        return Controller(law(**stated), model)
    # The observer has no gains even by the formula, for a time that it cannot meet soundly.
    times_s = [min(controller.spec.settling_time * 2**power, 100) for power in range(8)]
    for spec in (controller.spec, *(Spec(settling_time=time_s) for time_s in times_s)):
        with suppress(UnreachableError):
            derived = place(controller.law, spec, model, controller.free_gain)
            return Controller(law(**asdict(derived) | stated), model)
    raise RefusedError(
        f"no {controller.law} gains suit `plant`", "check it, or leave out its modes and delay"
    )
