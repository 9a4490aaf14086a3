"""The recorded sensors: their columns, their drivers' life cycle, and their faults."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from controller.config.model import Config
from controller.kernel.records import Loop
from controller.kernel.rows import ROW
from controller.runs.run import Run
from controller.support.chunks import chunks
from controller.support.errors import RefusedError
from hal.common.keeper import Keeper
from hal.errors import DeviceError
from hal.records import address_of
from hal.rig import Rig, as_sensor
from hal.scaling import set_counter
from hal.units import format_quantity

_BUDGET_SHARE = 0.5  # of a period, for all of them: the rest is for the encoder and the coil
_ASIDE_S = 1e-3


def row_of(config: Config) -> np.dtype[np.void]:
    columns = [(sensor.column(name), "f8") for name, sensor in config.sensors.items()]
    return np.dtype([*ROW.descr, *columns]) if columns else ROW


def sensor_entries(config: Config) -> dict[str, dict[str, str]]:
    return {
        name: {"column": sensor.column(name), "unit": sensor.unit}
        for name, sensor in config.sensors.items()
    }


def shown(value: float, unit: str) -> str:
    return format_quantity(value, unit) if unit == "m" else f"{value:.4g} {unit}"


def check_guards(config: Config, loop: Loop) -> None:
    """Before enabling."""
    for (name, sensor), record in zip(config.sensors.items(), loop.sensors, strict=False):
        value = float(record.recorded)
        if sensor.trip_above is not None and not value <= sensor.trip_above:
            reading = "no value" if math.isnan(value) else shown(value, sensor.unit)
            raise RefusedError(
                f"the sensor {name} gives {reading}, and sensors.{name}.trip_above is "
                f"{shown(sensor.trip_above, sensor.unit)}",
                "wait until it is below that, and check the sensor and its cable",
            )


def sensor_notes(run: Run) -> list[str]:
    notes = []
    for name, entry in run.info.get("sensors", {}).items():
        report = run.info.get("devices", {}).get(f"sensors.{name}", {})
        gaps_s = (rows["time_s"][np.isnan(rows[entry["column"]])] for rows in chunks(run.samples))
        if (first_s := next((gap_s[0] for gap_s in gaps_s if len(gap_s)), None)) is not None:
            notes.append(
                f"the sensor {name} failed at {format_quantity(first_s, 's')}, and "
                f"{entry['column']} is NaN where it gave no value: "
                f"{report.get('error', 'check the sensor and its cable')}"
            )
        if report.get("is_slow"):
            notes.append(
                f"the sensor {name} is too slow to be read in each cycle, so it was read beside "
                "the loop, and its column holds each value until the next"
            )
    return notes


class Sensors:
    """In the loop's process. Open it before that turns real-time, because of its threads."""

    def __init__(self, config: Config, rig: Rig, loop: Loop) -> None:
        self._config, self._loop, self._drivers = config, loop, rig.sensors
        self._records = dict(zip(rig.sensors, loop.sensors, strict=False))
        self._keepers: dict[str, Keeper] = {}
        self._unstarted: dict[str, DeviceError] = {}
        self._were_tried = False
        self._cores: set[int] = set()

    def open(self, closing: ExitStack, *, real_time: bool) -> None:
        if not self._drivers:
            return
        from controller.kernel.sensors import read_aside, read_sensors

        self._loop.read_sensors, self._loop.sensor_count = read_sensors.address, len(self._drivers)
        for name, driver in self._drivers.items():
            record, limit = self._records[name], self._config.sensors[name].trip_above
            port = driver.port()
            record.read, record.context = port.read, port.context
            set_counter(record.counter, driver.options, port.bits)
            record.value = record.recorded = math.nan
            record.trip_above = math.inf if limit is None else limit
            if real_time and driver.options.driver != "sim":  # That one is part of the rig's state.
                period_ns = self._config.loop.period_ns
                record.budget_ns = math.ceil(_BUDGET_SHARE * period_ns / len(self._drivers))
                read_aside(address_of(record))
                poll = partial(self._poll, partial(read_aside, address_of(record)))
                self._keepers[name] = keeper = Keeper(poll, max(_ASIDE_S, period_ns * 1e-9))
                closing.callback(keeper.close)

    def keep_threads_to(self, cores: set[int]) -> None:
        self._cores = cores

    @property
    def awaited(self) -> list[str]:
        """Those that have neither given a sample nor failed."""
        return [name for name, one in self._records.items() if not (one.samples or one.status)]

    @contextmanager
    def cycling(self) -> Iterator[None]:
        """One that cannot start is refused in the trial. Later it has failed, and is not read."""
        self._unstarted.clear()
        with ExitStack() as stack:
            for name, driver in self._drivers.items():
                stack.callback(_quietly, driver.stop)
                try:
                    with as_sensor(name):
                        driver.start()
                except DeviceError as error:
                    if not self._were_tried:
                        raise
                    self._unstarted[name], record = error, self._records[name]
                    stack.callback(setattr, record, "is_aside", int(record.is_aside))
                    record.is_aside, record.value = 1, math.nan
                else:
                    if keeper := self._keepers.get(name):
                        keeper.set_duty(on=True)
                        stack.callback(keeper.set_duty, on=False)
            self._were_tried = True
            yield

    def reset(self) -> None:
        for name, driver in self._drivers.items():
            with suppress(DeviceError):  # It stays failed, which is no reason to stay tripped.
                driver.reset()
                self._records[name].status = 0

    def report(self) -> dict[str, Any]:
        reports: dict[str, Any] = {}
        for name, driver in self._drivers.items():
            record = self._records[name]
            report = reports.setdefault(f"sensors.{name}", {"is_slow": bool(record.is_aside)})
            try:
                if name in self._unstarted:
                    raise self._unstarted[name]
                with as_sensor(name):
                    error = driver.explain(int(record.status)) if record.status else None
                    report |= driver.report()
                    if error:
                        raise error
            except DeviceError as failure:
                report |= {"error": f"{failure.reason}; {failure.remedy}"}
        return reports

    def _poll(self, read: Any) -> None:
        if self._cores:
            os.sched_setaffinity(0, self._cores)
        read()


def _quietly(stop: Any) -> None:
    """A sensor that has failed must not hide how the run ended."""
    with suppress(DeviceError):
        stop()
