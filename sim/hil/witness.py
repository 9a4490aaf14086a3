"""Reports the plant's true state each time that its device is spoken to."""

from collections.abc import Callable

from sim.hil.plant import Plant
from sim.hil.serial_server import Device

_IDLE_NS = 5_000_000


class Witness:
    """A device, watched. `note` takes the time, position, count, voltage and whether it is on."""

    def __init__(
        self, device: Device, plant: Plant, note: Callable[[int, float, int, float, bool], None]
    ) -> None:
        self._device, self._plant, self._note = device, plant, note
        self._noted_ns: int | None = None
        self._output = (0, False)
        plant.watch(0)  # Compile now.

    def exchange(self, received: bytes, now_ns: int) -> bytes:
        reply, plant = self._device.exchange(received, now_ns), self._plant
        output = plant.rig.record.last_code, plant.rig.record.enabled
        has_changed, self._output = output != self._output, output
        if not (has_changed or (received and reply)):  # Once it has answered, silences count too.
            if self._noted_ns is None or now_ns - self._noted_ns < _IDLE_NS:
                return reply
            plant.measure(now_ns)
        self._noted_ns, truth = now_ns, plant.rig.truth()
        position_m, output_v = truth["position_m"], truth["last_output_v"]
        self._note(now_ns, position_m, plant.last_count, output_v, truth["enabled"])
        return reply
