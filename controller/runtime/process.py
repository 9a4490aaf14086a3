"""The host process's end of the loop's process, and its watchdog."""

import os
import signal
import subprocess
import threading
import time
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from typing import Any

from controller.config.model import Config
from controller.runtime.block import Block
from controller.runtime.facts import Ending, RigFacts, setup_of
from controller.runtime.heat import HeatMemory
from controller.runtime.launch import launch
from controller.runtime.sensors import row_of
from controller.support.errors import RefusedError
from controller.support.files import directory_lock, working_in
from hal.errors import DeviceError, SettleError
from hal.registry import coil_class

_POLL_S = 0.005
_DRIVER_CALL_S = 10.0  # for starting, enabling and disabling
_HUNG_AFTER_STALL_S = {True: 2.0, False: 0.05}  # by whether the rig is simulated


class LoopProcess:
    def __init__(self, config: Config) -> None:
        self._rescuer = coil_class(config.coil.driver)(
            config.coil, setup_of(config, real_time=True)
        )
        self._config, self._simulated = config, False
        self._watchdog: threading.Thread | None = None
        self._ending: Ending | SettleError = Ending()
        self._opened = False
        ring_rows = Block.real_time_ring_rows(config.loop.period_ns)
        self._process, socket_descriptor, memory = launch()
        self._connection = Connection(socket_descriptor)
        try:
            self.block = Block(ring_rows, memory, row_of(config))
        except OSError as error:
            self._process.kill()
            self._process.wait()
            self._connection.close()
            raise RefusedError(
                f"the loop's shared memory cannot be made: {error.strerror}",
                "lift any limit on file size (`ulimit -f`), or free some memory",
            ) from None
        finally:
            os.close(memory)
        self._directory: int | None = None  # from which the loop's process finds its devices
        with suppress(OSError):
            self._directory = os.open(".", os.O_PATH)
        for message in ((ring_rows, row_of(config)), config, "open"):
            self._request(message)

    def open(self) -> RigFacts:
        self._rescuer.prepare_rescue()
        facts: RigFacts = self._reply()
        self._simulated, self._opened = facts.simulated, True
        return facts

    def reset(self) -> None:
        self._request("reset")
        self._reply()

    def begin(self) -> None:
        self._watchdog = threading.Thread(target=self._watch, name="watchdog", daemon=True)
        self._request("run")
        self._watchdog.start()

    @property
    def ended(self) -> bool:
        return self._watchdog is None or not self._watchdog.is_alive()

    def advance(self) -> None:
        """Let a little time pass."""
        if self._watchdog:
            self._watchdog.join(_POLL_S)

    def end(self) -> Ending:
        if isinstance(self._ending, SettleError):
            return Ending(error=self._ending)
        return self._ending

    def close(self) -> None:
        self._request("close")
        if not self._opened:  # It may be compiling, and nothing can have been enabled.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(0.05)
            self._process.kill()
        self._connection.close()
        try:
            self._process.wait(_DRIVER_CALL_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        directory, self._directory = self._directory, None
        if directory is not None:
            os.close(directory)

    def _request(self, request: object) -> None:
        with suppress(OSError):  # Whoever waits for the reply finds out.
            self._connection.send(request)

    def _reply(self) -> Any:
        try:
            reply = self._connection.recv()
        except (EOFError, OSError):
            raise DeviceError(
                f"the loop's process {self._fate()} with the coil disabled",
                "see its message above, if there is one",
            ) from None
        if isinstance(reply, SettleError):
            self._opened = True  # Let it close the devices in order.
            raise reply
        return reply

    def _watch(self) -> None:
        try:
            if self._wait_for_ending():
                self._ending = self._connection.recv()
                return
            self._process.kill()
            fate = "stopped cycling and was killed"
        except (EOFError, OSError):
            fate = self._fate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1.0)  # It must let go of the device first.
        with directory_lock, ExitStack() as stack:
            if self._directory is not None:  # A device's path may be relative.
                with suppress(OSError):
                    stack.enter_context(working_in(self._directory))
            self._rescue(fate)

    def _rescue(self, fate: str) -> None:
        try:
            self._rescuer.rescue()
            self._ending = Ending(loop_died=fate)
        except Exception as error:  # Whatever it was, the user must learn that the coil is live.
            self._ending = Ending(loop_died=fate, unsafe=DeviceError(str(error)))
        if not self._simulated:
            HeatMemory(self._config, self._rescuer).keep(float(self.block.loop.monitor.heat))

    def _wait_for_ending(self) -> bool:
        """False if the loop hangs, holding its last output."""
        loop = self.block.loop
        hung_s = (loop.limits.stall_ns + loop.clock.period_ns) * 1e-9
        hung_s += _HUNG_AFTER_STALL_S[self._simulated]
        seen, silent_s, checked_s = None, 0.0, time.monotonic()
        while not self._connection.poll(_POLL_S):
            now_s, state = time.monotonic(), (int(loop.clock.now_ns), int(loop.running))
            # When the whole machine pauses, that is the loop's own stall trip's business.
            silent_s = silent_s + min(now_s - checked_s, 2 * _POLL_S) if state == seen else 0.0
            seen, checked_s = state, now_s
            driving = loop.running and loop.cycles and loop.powered
            if silent_s > (hung_s if driving else _DRIVER_CALL_S):
                return False
        return True

    def _fate(self) -> str:
        try:
            code = self._process.wait(1.0)
        except subprocess.TimeoutExpired:
            return "stopped answering"
        return f"died of {signal.Signals(-code).name}" if code < 0 else f"exited with code {code}"
