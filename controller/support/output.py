"""The one way to save: claim the place before the work, write whole or not at all, and tell.

`claim_file` claims a file, and `runs.folder.claim_folder` a folder. A `Place` does the writing.
"""

import errno
import os
import shutil
import stat
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from controller.support.errors import SaveError, SaveWarning
from controller.support.files import nearest_existing
from hal.claims import claim
from hal.errors import DeviceError

OTHER_NAME = "choose another name"

_FORMULA_STARTS = ("=", "+", "-", "@")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_HARD_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS)


class Place:
    """A file to write, once or often. It replaces only what it was told of, or wrote itself."""

    def __init__(self, path: Path, *, replacing: bool = False) -> None:
        self.path, self._target = path, Path(os.path.realpath(path))
        self._known = _stamp(self._target) if replacing else None

    @property
    def is_taken(self) -> bool:
        """Whether another has made, changed or removed the file. Raises OSError."""
        return _stamp(self._target) != self._known

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """A file to write, with the same ending. It takes the place only once it is whole."""
        name = f"{_draft_prefix()}{os.urandom(6).hex()}{self.path.suffix[:20]}"
        draft = self._target.with_name(name)
        with saving(self.path), claim(name):  # While this is held, the draft is no orphan.
            try:
                draft.touch(exist_ok=False)
                if self._known and not self.is_taken:
                    draft.chmod(0o600)  # Until it has the old file's mode, which may be private.
                yield draft
                self._commit(draft)
            finally:
                with suppress(OSError):
                    draft.unlink()

    def write(self, content: bytes) -> None:
        with self.draft() as draft:
            draft.write_bytes(content)

    def overwrite_in_place(self, content: bytes) -> None:
        """For a full disk: take the room that the file already has, and pad with spaces."""
        with saving(self.path):
            if self.is_taken:
                raise FileExistsError
            with self._target.open("r+b") as file:
                room_bytes = os.fstat(file.fileno()).st_size
                if len(content) > room_bytes:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                file.write(content.ljust(room_bytes))
            self._known = _stamp(self._target)

    def _commit(self, draft: Path) -> None:
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        if self.is_taken:
            raise FileExistsError
        if self._known:
            copy_access(self._target, draft)
            draft.replace(self._target)
        else:
            try:
                os.link(draft, self._target)  # Unlike a rename, this replaces nothing.
            except OSError as error:
                if error.errno not in _NO_HARD_LINKS:
                    raise
                draft.replace(self._target)
        self._known = _stamp(self._target)


@contextmanager
def claim_file(path: Path, *, overwrite: bool, make_folder: bool = False) -> Iterator[Place]:
    """Refuse now what could not be written later, and keep any other settle away meanwhile."""
    with held(path):
        with saving(path):
            _clear_orphans(Path(os.path.realpath(path)).parent)
            check_new(path, overwrite, make_folder=make_folder)
            place = Place(path, replacing=overwrite)
        yield place


def _draft_prefix() -> str:
    """It tells this PC's drafts from those of another, on a shared disk."""
    return f".settle-{zlib.crc32(os.fsencode(os.uname().nodename)):08x}-"


def _clear_orphans(folder: Path) -> None:
    """Remove the drafts whose writers were killed."""
    with suppress(OSError):
        for draft in folder.glob(f"{_draft_prefix()}*"):
            with suppress(DeviceError, OSError), claim(draft.name):
                draft.unlink()


@contextmanager
def new_file(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """Claim `path`, and give its draft."""
    with claim_file(path, overwrite=overwrite) as place, place.draft() as draft:
        yield draft


def check_new(path: Path, overwrite: bool, *, make_folder: bool = False) -> None:
    with saving(path):
        if path.exists():
            if not path.is_file():
                raise refusal(path, "is not an ordinary file", OTHER_NAME)
            if not overwrite:
                raise refusal(path, "already exists", f"{OTHER_NAME}, or add --overwrite")
            # Root may write anything, and a rename asks only the folder.
            if not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
                raise refusal(path, "is read-only", f"{OTHER_NAME}, or make it writable")
        folder = Path(os.path.realpath(path)).parent
        if not (make_folder or folder.is_dir()):
            raise refusal(path, f"cannot be made: there is no folder {path.parent}", "make it")
        tempfile.TemporaryFile(dir=nearest_existing(folder)).close()


@contextmanager
def held(path: Path) -> Iterator[None]:
    """Against other settles on this PC. It dies with the process, so it can never go stale."""
    try:
        with saving(path):
            lock = claim(f"path {os.fsencode(os.path.realpath(path))!r}")
    except DeviceError:
        raise refusal(path, "is being written by another settle", OTHER_NAME) from None
    with lock:
        yield


@contextmanager
def saving(path: Path) -> Iterator[None]:
    """Put an OSError into words."""
    try:
        yield
    except FileExistsError:
        problem = "was not written: something else has taken or changed it meanwhile"
        raise refusal(path, problem, OTHER_NAME) from None
    except OSError as error:
        remedy = "choose a place that can be written"
        if error.errno in _NO_ROOM:
            remedy = "free some room, or save on another disk"
        raise refusal(path, f"cannot be written: {error.strerror or error}", remedy) from error


@contextmanager
def keeping_result(notes: list[str]) -> Iterator[None]:
    """A file that fails here is noted and warned of. It costs the exit code, not the result."""
    try:
        yield
    except SaveError as error:
        if error.reason not in notes:
            notes.append(error.reason)
            warnings.warn(SaveWarning(error), stacklevel=3)


def refusal(path: Path, problem: str, remedy: str) -> SaveError:
    error = SaveError(f"{path} {problem}", remedy)
    error.path = path
    return error


def copy_access(old: Path, new: Path) -> None:
    """The owner, group, mode and ACL, as far as this user and this disk allow."""
    status, times = old.stat(), new.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.chown(new, owner, group)
    with suppress(PermissionError):
        shutil.copystat(old, new)
        os.utime(new, ns=(times.st_atime_ns, times.st_mtime_ns))


def _stamp(path: Path) -> tuple[int, int, int, bool] | None:
    try:
        status = path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, bool(status.st_mode & stat.S_IWUSR)


def spreadsheet_cell(value: Any) -> Any:
    """Numbers stay numbers. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
