"""Hardware in the loop: the simulated plant in another process, behind a real driver."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, Self, get_args

from pydantic import ValidationError

from controller.config.load import ConfigLike, load_config
from controller.config.model import Config
from controller.experiments.step import step
from controller.runs.info import HilFacts
from controller.runs.run import Run
from controller.runtime.recording import amend
from controller.runtime.session import Clock
from controller.support.arguments import plain
from controller.support.errors import InputError, Interrupted, TripError
from hal.common.remote import DEFAULT_WATCHDOG_S
from hal.errors import DeviceError, suggest
from hal.system.cores import cores_by_preference
from hal.units import format_quantity
from sim.hil.hostmot2 import models
from sim.hil.process import PlantProcess
from sim.hil.settings import FAULTS_OF_LINK, Impairments, LinkName, PlantSpec
from sim.settings import Index, LimitSwitch, SimCoilOptions, SimEncoderOptions

_LINKS = get_args(LinkName)
_UNLIMITED_BAUD = 1_000_000_000
# A simulation has nothing to break, and is often run on a busy or virtual machine.
_FREE_RUNNING_WATCHDOG_S = 0.5
_SLOW_RATE_HZ = 5000.0  # what a round trip through the kernel allows


class HilRig:
    """A running plant, and the `config` and `clock` that reach it. Use it in a `with`.

    `impairments` are `delay`, `drop` and `unplug_at`; on the serial link also `baud`, `corrupt`
    and `burst`; on `hostmot2` also `burst`, `duplicate` and `reorder`; and on `hostmot2-pci` only
    `unplug_at`. With `lockstep` the plant takes its time from the loop, so runs repeat exactly.
    """

    def __init__(
        self,
        config: ConfigLike = None,
        *,
        link: LinkName = "shm",
        lockstep: bool = False,
        **impairments: Any,
    ) -> None:
        config = load_config(config)
        if link not in _LINKS:
            raise InputError(f"link = {link!r} is not known", suggest(str(link), _LINKS))
        self._notes: list[str] = []
        is_slow = link == "hostmot2" or (link == "serial" and not lockstep)
        if is_slow and "rate" not in config.loop.model_fields_set:
            config = load_config(config, {"loop.rate": _SLOW_RATE_HZ})
            self._notes.append(
                f"over {'a pseudo-terminal' if link == 'serial' else 'Ethernet'} loop.rate is "
                f"{format_quantity(_SLOW_RATE_HZ, 'Hz')} unless the config states it"
            )
        self._link, self._spec = link, plant_spec(config, impairments, lockstep=lockstep)
        check_faults(link, self._spec.impairments)
        if link == "hostmot2":
            self._spec = replace(self._spec, card="7I97T")
        elif link == "hostmot2-pci":
            daughter = getattr(config.coil, "daughter_card", None) or "7i48"
            self._spec = replace(self._spec, card=f"5I24+{daughter.upper()}")
        self.clock: Clock = "virtual" if lockstep else "realtime"
        loops_core = cores_by_preference()[0] if config.loop.core is None else config.loop.core
        self._plant = PlantProcess(self._spec, link, None if lockstep else loops_core)
        try:
            self.config = self._connected(config)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._plant.close()

    def truth(self) -> dict[str, Any]:
        """The plant's own account: its true state, what its DAC got, and its watchdog."""
        return self._plant.truth()

    def step(self, **arguments: Any) -> Run:
        """`controller.step` on this rig. The run's `info["hil"]` has the link and the truth."""
        try:
            return self._described(step(self.config, clock=self.clock, **arguments))
        except (TripError, Interrupted) as error:
            if error.run:
                self._described(error.run)
            raise

    def _described(self, run: Run) -> Run:
        facts = HilFacts(
            link=self._link,
            lockstep=self._spec.lockstep,
            plant=None,
            impairments=self._spec.impairments.model_dump(),
        )
        with suppress(DeviceError):  # If the plant has died, the run's trip says so.
            facts["plant"] = self.truth()
        run.info["notes"] += self._notes
        if (facts["plant"] or {}).get("device") == "emulator":
            run.info["notes"].append(
                "the firmware's core could not be compiled with `cc`, so an emulator stood in"
            )
        amend(run, hil=facts)
        return run

    def _connected(self, config: Config) -> Config:
        """The same config, with the link's drivers in place of its own."""
        device: dict[str, Any] = {"driver": self._link.removesuffix("-pci")}
        encoder = config.encoder.model_dump(include={"resolution", "invert", "offset"})
        coil: dict[str, Any] = {"invert": config.coil.invert}
        if self._link == "shm":
            device["path"] = self._plant.address
        elif self._link == "serial":
            device["port"] = self._plant.address
            device["baud"] = self._spec.impairments.baud or _UNLIMITED_BAUD
        else:
            device["address"] = self._plant.address
            model = models.MODELS[self._spec.card]
            encoder |= models.encoder_keys(model, self._spec.simulation)
            encoder["offset"] += self._start_m(config)
            if config.encoder.driver == "hostmot2":
                encoder |= config.encoder.model_dump(include={"sample_rate", "filter"})
            coil["daughter_card"] = model.daughter_card
        usual_s = DEFAULT_WATCHDOG_S if self._spec.lockstep else _FREE_RUNNING_WATCHDOG_S
        device["watchdog"] = max(usual_s, 10 / config.loop.rate)
        for block in (config.encoder, config.coil):
            if block.driver in _LINKS:
                device |= block.model_dump(include={"watchdog"}, exclude_unset=True)
        blocks = {
            "encoder": {**encoder, **device},
            "coil": {**coil, **device},
            "limits": config.limits.model_dump(),
        }
        return load_config(config, blocks)

    def _start_m(self, config: Config) -> float:
        """What the other links read at the start, where a card's count begins at 0."""
        simulation = self._spec.simulation
        sign = 1 if config.encoder.invert == self._spec.counts_down else -1
        return 0.0 if simulation.counter_starts_at_zero else sign * simulation.position


def hil(
    config: ConfigLike = None, *, link: LinkName = "shm", lockstep: bool = False, **arguments: Any
) -> Run:
    """A step test on a new `HilRig`. It takes that class's arguments and those of `step`."""
    impairments = {key: arguments.pop(key) for key in Impairments.model_fields if key in arguments}
    with HilRig(config, link=link, lockstep=lockstep, **impairments) as rig:
        return rig.step(**arguments)


def plant_spec(config: Config, impairments: dict[str, Any], *, lockstep: bool) -> PlantSpec:
    """The simulated rig of a config. For a real rig's config, it is wired as that one says."""
    simulation, encoder, coil = config.simulation, config.encoder, config.coil
    for fault in simulation.faults:
        if fault.kind in ("stall", "slow_cycles"):
            raise InputError(
                f"sim.faults has a `{fault.kind}`, which is a fault of the PC and not of the plant",
                "rehearse it with `settle step`",
            )
    changes: dict[str, Any] = {}
    counts_down = False
    if not isinstance(encoder, SimEncoderOptions):
        changes["position"] = simulation.position - encoder.offset
        changes["end_stops"] = tuple(end - encoder.offset for end in simulation.end_stops or ())
        changes["switches"] = simulation.switches and simulation.switches.model_copy(
            update={name: _shifted(switch, encoder.offset) for name, switch in simulation.switches}
        )
        changes["index"] = _shifted(simulation.index, encoder.offset)
        counts_down, encoder = encoder.invert, SimEncoderOptions(resolution=encoder.resolution)
    if not isinstance(coil, SimCoilOptions):
        if coil.invert:
            changes["amplifier_gain"] = -(simulation.amplifier_gain or 0.0)
        coil = SimCoilOptions()
    simulation = simulation.model_copy(update=changes)
    period_ns, link = config.loop.period_ns, _checked(impairments)
    return PlantSpec(simulation, encoder, coil, period_ns, link, lockstep, counts_down)


def check_faults(link: str, impairments: Impairments) -> None:
    for key in impairments.model_dump(exclude_defaults=True):
        if key not in FAULTS_OF_LINK[link]:
            links = [name for name, keys in FAULTS_OF_LINK.items() if key in keys]
            raise InputError(
                f"{'shared memory' if link == 'shm' else f'the {link} link'} has no `{key}`",
                f"use the {' or '.join(links)} link",
            )


def _shifted(place: LimitSwitch | Index | None, offset_m: float) -> LimitSwitch | Index | None:
    return place and place.model_copy(update={"at": place.at - offset_m})


def _checked(impairments: dict[str, Any]) -> Impairments:
    stated = {key: value for key, value in plain(impairments).items() if value is not None}
    for key in stated.keys() - Impairments.model_fields.keys():
        raise InputError(f"a link has no `{key}`", suggest(key, Impairments.model_fields))
    try:
        return Impairments.model_validate(stated)
    except ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0])
        problem, _, remedy = first["msg"].removeprefix("Value error, ").partition("; ")
        problem = problem.replace("Input should", "should")
        raise InputError(f"{key} = {stated[key]!r} {problem}", remedy or "correct it") from None
