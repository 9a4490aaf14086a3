"""The plant in a process of its own, which ends when its owner does, however that happens."""

import gc
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, Protocol

from hal.errors import DeviceError
from sim.hil.settings import LinkName, PlantSpec

if TYPE_CHECKING:
    from sim.hil.plant import Plant

_SLICE_S = 0.005
_PATIENCE_S = 10.0
# A datagram takes about half of this. Any faster, and the server would starve its core.
_SHORTEST_UDP_PERIOD_NS = 200_000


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


class Server(Protocol):
    @property
    def counts(self) -> dict[str, Any]:
        """Its part of the plant's record."""

    def serve(self, duration_s: float) -> None: ...


class _SerialBoard:
    """The firmware's core, or else the emulator, on a pseudo-terminal."""

    def __init__(self, plant: "Plant", spec: PlantSpec) -> None:
        from sim.hil.firmware import FirmwareDevice, compiled_core
        from sim.hil.pty import Pty
        from sim.hil.serial_device import SerialDevice
        from sim.hil.serial_server import SerialServer

        self.pty, core, lockstep = Pty(), compiled_core(), spec.lockstep
        self._kind = "firmware" if core else "emulator"
        self._server = SerialServer(
            FirmwareDevice(core, plant, lockstep=lockstep)
            if core
            else SerialDevice(plant, lockstep=lockstep),
            self.pty.descriptor,
            spec.impairments,
            lockstep=lockstep,
            seed=spec.simulation.seed,
        )

    @property
    def counts(self) -> dict[str, Any]:
        return {**self._server.counts, "device": self._kind}

    def serve(self, duration_s: float) -> None:
        self._server.serve(duration_s)
        if not self._server.connected:
            self.pty.unplug()


def _open(stack: ExitStack, plant: "Plant", spec: PlantSpec, link: LinkName) -> tuple[Server, str]:
    """The link's server, and the address by which a driver reaches it."""
    from sim.hil.hostmot2.card import EmulatedCard
    from sim.hil.hostmot2.pci_server import PciServer
    from sim.hil.hostmot2.udp_server import UdpServer, answering_at_once
    from sim.hil.shm_server import ShmServer

    faults, lockstep, seed = spec.impairments, spec.lockstep, spec.simulation.seed
    if link == "serial":
        board = _SerialBoard(plant, spec)
        return board, board.pty.port
    if link == "shm":
        shm = stack.enter_context(closing(ShmServer(plant, faults, lockstep=lockstep, seed=seed)))
        return shm, shm.path
    card = EmulatedCard(plant, spec.card, lockstep=lockstep)
    if link == "hostmot2-pci":
        pci = stack.enter_context(closing(PciServer(card, faults)))
        return pci, pci.address
    udp = stack.enter_context(closing(UdpServer(card, ("127.0.0.1", 0), faults, seed=seed)))
    if not lockstep and spec.period_ns >= _SHORTEST_UDP_PERIOD_NS:
        stack.enter_context(answering_at_once())
    return udp, udp.address


def _serve(connection: Connection) -> None:
    from sim.hil.plant import Plant

    spec, link, avoided_core = connection.recv()
    plant = Plant.of(spec)
    with ExitStack() as stack:
        try:
            server, address = _open(stack, plant, spec, link)
        except OSError as error:
            connection.send(error)
            return
        if cores := os.sched_getaffinity(0) - {avoided_core}:
            os.sched_setaffinity(0, cores)
        gc.freeze()  # or a collection would hold a reply up
        connection.send(address)
        while True:
            server.serve(_SLICE_S)
            if connection.poll():
                connection.recv()
                connection.send({**plant.truth(), **server.counts})


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):  # The owner is gone.
        _serve(Connection(int(sys.argv[1])))
    os._exit(0)  # Tearing down the compiler takes long.
