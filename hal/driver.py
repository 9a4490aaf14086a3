"""What a driver is: a Python object for the life cycle, and C function pointers for the loop.

The life cycle is open → port → (start → [enable] → cycles → disable → stop)* → close.
None of these methods is called while the loop cycles, so a driver needs no locks.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, TypeVar, cast

from pydantic import Field

from hal.errors import DeviceError
from hal.records import Struct
from hal.settings import ANY_CASE, Metres, Settings

# What `read` returns. Any negative value, from `read`, `write` or `wait`, is a fault for `explain`.
FRESH = 0
NO_SAMPLE = 1

# The limit, home and index inputs, as bits. The limits are at the ends that a config calls so.
NEGATIVE_LIMIT, POSITIVE_LIMIT, HOME, INDEX = 1, 2, 4, 8

MOST_SENSORS = 8  # that are recorded beside the encoder

DevicePath = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]+$")]

_Shared = TypeVar("_Shared")


class Reading(Struct):
    """What `read` fills in."""

    count: float  # the raw counter
    # Arrives set to the loop's time. A device with a clock overwrites it with the moment of
    # sampling, of which only differences are used.
    stamp_ns: int
    # Only for a port that names `marks`: the switches that are pressed, bounce and all, and INDEX
    # once the index has been passed since `open`.
    marks: int
    index_count: float  # with INDEX: what `count` is at the index, which never makes it jump


class EncoderOptions(Settings):
    """The keys of an `encoder:` block. A driver subclasses this to add its own."""

    driver: Annotated[str, ANY_CASE]
    resolution: Metres = Field(ge=1e-15, le=1e-2)
    invert: bool = False
    offset: Metres = Field(0.0, ge=-10, le=10)


class CoilOptions(Settings):
    """The keys of a `coil:` block. A driver subclasses this to add its own."""

    driver: Annotated[str, ANY_CASE]
    invert: bool = False


@dataclass(frozen=True)
class Dac:
    """volts = (code − zero_code) × volts_per_code, for whole codes from min_code to max_code."""

    volts_per_code: float
    min_code: int
    max_code: int
    zero_code: float = 0.0

    @classmethod
    def bipolar(cls, bits: int, range_v: float) -> "Dac":
        """Signed codes over ±range_v."""
        half = 1 << (bits - 1)
        return cls(range_v / half, -half, half - 1)

    @property
    def safe_code(self) -> int:
        """The code nearest to 0 V."""
        return round(self.zero_code)


@dataclass(frozen=True)
class EncoderPort:
    """`int64 read(void *context, Reading *reading, int64 now_ns)`, and the counter behind it."""

    read: int
    context: int
    bits: int = 32  # 0 for a count that never wraps
    noise_m: float = 0.0  # rms, where known: it widens the default jump and rest limits
    marks: int = 0  # those that this rig has


@dataclass(frozen=True)
class CoilPort:
    """`int64 write(void *context, int64 code, int64 now_ns)`, which returns 0, and its DAC."""

    write: int
    context: int
    dac: Dac


@dataclass(frozen=True)
class Pacer:
    """`int64 wait(void *context, int64 deadline_ns)`: a device clock that replaces the PC's.

    It returns when the cycle may start: the deadline, plus a period for each tick that was missed.
    """

    wait: int
    context: int


@dataclass(frozen=True)
class Link:
    """What a driver knows of its device after the trial with the coil off. 0 is for unknown."""

    delay_s: float = 0.0  # its own share of the loop's delay
    advice: str = ""  # the setting that would shorten it
    notes: tuple[str, ...] = ()  # what the user should know before enabling
    most_counts_hz: float = 0.0  # beyond which the counter loses counts
    continuous_a: float = 0.0  # to which the amplifier cuts a lasting current
    extra_io_s: float = 0.0  # what some cycles take on top, but only with the coil enabled


@dataclass
class Setup:
    """What the encoder and the coil of one run have in common."""

    period_ns: int
    encoder: EncoderOptions
    coil: CoilOptions
    virtual_clock: bool = False
    simulation: Any = None  # the `sim:` block, which only `sim` can read
    amplifier_gain: float = 1.0  # `plant`'s, in A/V, for a device that is commanded in amperes
    _shared: dict[str, object] = field(default_factory=dict)
    main: "Setup | None" = None  # for one of `sensors`: that of the encoder and the coil

    def shared(self, key: str, create: Callable[[], _Shared]) -> _Shared:
        """One object for both drivers, such as the port or card that serves them both."""
        if key not in self._shared:
            self._shared[key] = create()
        return cast(_Shared, self._shared[key])


class Driver(ABC):
    """The part that encoders and coils share. `__init__` must not touch the device."""

    # True if the config needs no stated limits: this driver can never reach a real rig.
    always_simulated: ClassVar[bool] = False

    def __init__(self, options: Any, setup: Setup) -> None:
        self.options = options
        self.setup = setup

    @property
    def simulated(self) -> bool:
        """Whether the opened device is a simulation, which needs no confirmation to enable."""
        return self.always_simulated

    @property
    def lockstep(self) -> bool:
        """Whether the opened device takes its time from `now_ns`, as the virtual clock needs."""
        return False

    def claims(self) -> list[str]:
        """Canonical names of the devices that no second instance may use."""
        return []

    def takes(self) -> list[str]:
        """What one of `sensors` cannot share: whole devices, unless it names their channels."""
        return self.claims()

    @abstractmethod
    def open(self) -> None:
        """Reach the device, or raise DeviceError. A coil ends disabled, its first write 0 V."""

    @abstractmethod
    def close(self) -> None:
        """Release the device. Also called twice, and after an `open` that failed part-way."""

    def start(self) -> None:  # noqa: B027
        """Cycles are about to begin, perhaps after a long pause: drop old data, start tasks."""

    def stop(self) -> None:  # noqa: B027
        """Cycles have ended for now."""

    def reset(self) -> None:  # noqa: B027
        """The user has acknowledged a trip: clear what the device has latched."""

    def pacer(self) -> Pacer | None:
        """The device's clock, if it is to pace the loop."""
        return None

    def link(self) -> Link:
        """Asked after a trial with the coil disabled. Raise DeviceError if the link won't do."""
        return Link()

    def explain(self, status: int) -> DeviceError:
        """Put a negative status into words. Called on the loop's thread, before anything else."""
        return DeviceError(f"status {status}", "check the device, its cable and its power")

    def report(self) -> dict[str, Any]:
        """Counters and facts for `run.json`, asked before `close`."""
        return {}


class Encoder(Driver):
    """A source of counts."""

    Options: ClassVar[type[EncoderOptions]] = EncoderOptions

    @abstractmethod
    def port(self) -> EncoderPort:
        """Compile, and hand over the function that the loop calls once a cycle."""


class Coil(Driver):
    """A sink of DAC codes."""

    Options: ClassVar[type[CoilOptions]] = CoilOptions

    @abstractmethod
    def port(self) -> CoilPort:
        """Compile, and hand over the function that the loop calls once a cycle."""

    @abstractmethod
    def enable(self) -> None:
        """Let the amplifier drive the coil. The first cycle follows at once."""

    @abstractmethod
    def disable(self) -> None:
        """Write 0 V, then switch the amplifier off. Called whether or not it was enabled."""

    def prepare_rescue(self) -> None:
        """Load whatever `rescue` needs and is slow to load, without touching the device."""

    def rescue(self) -> None:
        """Make the coil safe from another process, within 50 ms: the loop's process has died."""
        try:
            self.open()
            self.disable()
        finally:
            self.close()
