"""Where a served axis is found: by its name, in a folder that only its own user can enter."""

import fcntl
import os
import re
import socket
import stat
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from controller.support.errors import InputError, RefusedError
from hal.claims import AXIS_NAME
from hal.errors import suggest

FOLDER_VARIABLE = "SETTLE_SOCKETS"
_OTHER_FOLDER = f"set {FOLDER_VARIABLE} to a new folder with a short path"
_CREDENTIALS = struct.Struct("iII")  # struct ucred: pid, uid, gid
_POLL_S = 0.05


def socket_path(name: str) -> Path:
    if not re.fullmatch(AXIS_NAME, name):
        raise InputError(
            f"{name!r} cannot name an axis",
            "use up to 32 of A-Z, a-z, 0-9, `_`, `.` and `-`, and begin with a letter or a digit",
        )
    # Not XDG_RUNTIME_DIR, which a logout removes, and which cron and services do not set.
    folder = os.environ.get(FOLDER_VARIABLE) or f"/tmp/settle-{os.geteuid()}"
    return Path(folder, f"{name}.socket").absolute()


def is_own_user(connection: socket.socket) -> bool:
    """The kernel's word on who is at the other end."""
    packed = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return bool(_CREDENTIALS.unpack(packed)[1] == os.geteuid())


def connect(name: str) -> socket.socket:
    path = socket_path(name)
    with _in_words(path):
        if not os.path.lexists(path.parent):
            raise _not_served(name, [])
        _check_private(path.parent)
        if not (connection := _try(path)):
            served = [other.stem for other in path.parent.glob("*.socket") if _answers(other)]
            raise _not_served(name, served)
    if not is_own_user(connection):
        connection.close()
        raise RefusedError(f"{path} is served by another user", _OTHER_FOLDER)
    return connection


@contextmanager
def claim_name(name: str, waiting: Callable[[], None]) -> Iterator[int]:
    """Give the descriptor of a lock, which lasts until all processes that have it are gone.

    One that has it and does not answer is starting or parking, so `waiting` is told until it ends.
    """
    path = socket_path(name)
    with ExitStack() as stack:
        with _in_words(path):
            if not os.path.lexists(path.parent):
                path.parent.mkdir(0o700, parents=True, exist_ok=True)
            _check_private(path.parent)
            lock = stack.enter_context(path.with_suffix(".lock").open("ab")).fileno()
            while not _takes(lock):
                if _answers(path):
                    raise RefusedError(
                        f"the axis `{name}` is served already",
                        f"give a command `--axis {name}`, end that server, or choose another name",
                    )
                waiting()
                time.sleep(_POLL_S)
        yield lock


@contextmanager
def listening(name: str) -> Iterator[socket.socket]:
    """For one who has claimed the name."""
    path = socket_path(name)
    with socket.socket(socket.AF_UNIX) as listener:
        with _in_words(path):
            path.unlink(missing_ok=True)  # What a server that was killed has left.
            listener.bind(os.fspath(path))
            path.chmod(0o600)
            listener.listen()
        try:
            yield listener
        finally:
            path.unlink(missing_ok=True)


def _check_private(folder: Path) -> None:
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or status.st_mode & 0o077:
        raise RefusedError(
            f"{folder} is not a folder that only this user can enter",
            f"remove it, or {_OTHER_FOLDER}",
        )


def _takes(lock: int) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _try(path: Path) -> socket.socket | None:
    with ExitStack() as stack:
        connection = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            connection.connect(os.fspath(path))
        except (FileNotFoundError, ConnectionRefusedError):
            return None
        stack.pop_all()
        return connection


def _answers(path: Path) -> bool:
    if connection := _try(path):
        connection.close()
    return connection is not None


def _not_served(name: str, served: list[str]) -> InputError:
    start = f"start `settle serve CONFIG --name {name}` as this user, and wait until it serves"
    return InputError(f"no axis `{name}` is served", suggest(name, served) if served else start)


@contextmanager
def _in_words(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        problem = f"{path} cannot be used: {error.strerror or error}"
        raise InputError(problem, _OTHER_FOLDER) from None
