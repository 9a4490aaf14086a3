"""The plant in a process of its own, which ends when its owner does, however that happens."""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Literal, TypeAlias

from hal.errors import DeviceError
from sim.hil.settings import PlantSpec

LinkName: TypeAlias = Literal["shm", "serial"]

_SLICE_S = 0.005
_PATIENCE_S = 10.0


class PlantProcess:
    def __init__(self, spec: PlantSpec, link: LinkName, avoided_core: int | None) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=(theirs.fileno(),),
                env={
                    **os.environ,
                    "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
                    "OPENBLAS_NUM_THREADS": "1",
                },
                # After Ctrl-C the loop still needs it, to brake. And Linux shares the CPU out by
                # session first: in the loop's, the loop's priority would leave it 1 % of a core.
                start_new_session=True,
            )
        self.pid = self._process.pid
        self._connection = Connection(ours.detach())
        try:
            self.address: str = self._ask((spec, link, avoided_core))
        except BaseException:
            self.close()
            raise

    def truth(self) -> dict[str, Any]:
        truth: dict[str, Any] = self._ask("truth", _PATIENCE_S)
        return truth

    def close(self) -> None:
        self._connection.close()
        self._process.kill()  # It holds nothing that outlives it.
        self._process.wait()

    def _ask(self, request: object, patience_s: float | None = None) -> Any:
        try:
            self._connection.send(request)
            if not self._connection.poll(patience_s):
                self._process.kill()  # Its late answer would pass for the next one.
                raise DeviceError("the plant's process does not answer", "start it anew")
            answer = self._connection.recv()
        except (EOFError, OSError):
            raise DeviceError(
                "the plant's process has died", "see its message above, if there is one"
            ) from None
        if isinstance(answer, OSError):
            raise DeviceError(
                f"the plant cannot open its link: {answer.strerror}",
                "lift any limit on file size or open files (`ulimit`), or free some memory",
            )
        return answer


def _serve(connection: Connection) -> None:
    from sim.hil.firmware import FirmwareDevice, compiled_core
    from sim.hil.plant import Plant
    from sim.hil.pty import Pty
    from sim.hil.serial_device import SerialDevice
    from sim.hil.serial_server import SerialServer
    from sim.hil.shm_server import ShmServer

    spec, link, avoided_core = connection.recv()
    plant, lockstep, seed = Plant.of(spec), spec.lockstep, spec.simulation.seed
    server: SerialServer | ShmServer
    facts = {}
    try:
        if link == "shm":
            server = ShmServer(plant, spec.impairments, lockstep=lockstep, seed=seed)
            address = server.path
        else:
            pty, core = Pty(), compiled_core()
            facts["device"] = "firmware" if core else "emulator"
            device = (
                FirmwareDevice(core, plant, lockstep=lockstep)
                if core
                else SerialDevice(plant, lockstep=lockstep)
            )
            server = SerialServer(
                device, pty.descriptor, spec.impairments, lockstep=lockstep, seed=seed
            )
            address = pty.port
    except OSError as error:
        connection.send(error)
        return
    if cores := os.sched_getaffinity(0) - {avoided_core}:
        os.sched_setaffinity(0, cores)
    try:
        connection.send(address)
        while True:
            server.serve(_SLICE_S)
            if isinstance(server, SerialServer) and not server.connected:
                pty.unplug()
            if connection.poll():
                connection.recv()
                connection.send({**plant.truth(), **server.counts, **facts})
    finally:
        if isinstance(server, ShmServer):
            server.close()


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):  # The owner is gone.
        _serve(Connection(int(sys.argv[1])))
    os._exit(0)  # Tearing down the compiler takes long.
