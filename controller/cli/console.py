"""Results go to stdout; progress, notes, questions and errors go to stderr."""

import errno
import re
import sys
import time
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

from controller.cli.notices import unsaved
from controller.support.errors import Interrupted, SaveError
from hal.errors import SettleError

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_CITED_PAGE = re.compile(r"\bdocs/([\w-]+)\.md(?:#([\w-]+))?")
_REDRAW_S = 0.1
_NOBODY_READS = (errno.EPIPE, errno.EIO)  # as after `| head`, or a hang-up


class Console:
    def __init__(self, *, as_json: bool) -> None:
        self.as_json = as_json
        self._answered = False
        self._stage = ""
        self._drawn_s = 0.0

    def result(self, entries: Mapping[str, Any], text: str, *, on_one_line: bool = False) -> None:
        """The command's one answer: `entries` with --json, and otherwise `text`."""
        if self.as_json:
            from controller.runs.folder import to_json

            failures = {"unsaved": [error.reason for error in unsaved]} if unsaved else {}
            text = to_json({**entries, **failures}, None if on_one_line else 2)
        self.output(text)

    def output(self, text: str) -> None:
        self._end_progress()
        self._answered = True
        error = _write(sys.stdout, _tame(text) + "\n")
        if error and error.errno not in _NOBODY_READS:
            reason = f"the result cannot be written to stdout: {error.strerror}"
            unsaved.append(SaveError(reason, "free some room, or send it elsewhere"))

    def tell(self, text: str) -> None:
        self._end_progress()
        _write(sys.stderr, _tame(text) + "\n")

    def notes(self, notes: Iterable[str]) -> None:
        failures = {error.reason for error in unsaved}  # These are told last, with their remedy.
        for note in notes:
            if note not in failures:
                self.tell(f"Note: {note}")

    def progress(self, stage: str, share: float | None) -> None:
        if not (sys.stderr and sys.stderr.isatty()):
            if stage != self._stage:
                _write(sys.stderr, f"{stage} ...\n")
        elif stage != self._stage or time.monotonic() - self._drawn_s > _REDRAW_S:
            self._drawn_s = time.monotonic()
            _write(sys.stderr, f"\r\x1b[K{stage} {'...' if share is None else f'{share:.0%}'}")
        self._stage = stage

    def ask(self, summary: str, question: str = "Enable the coil?") -> bool:
        """Show what will happen. Only a person at a terminal can agree."""
        self.tell(summary)
        if not (sys.stdin and sys.stdin.isatty()):
            return False
        _write(sys.stderr, f"{question} [y/N] ")
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    def fail(self, error: SettleError | Interrupted) -> int:
        """Report the error, and return its exit code."""
        self.tell(f"settle: {error}")
        for page, section in dict.fromkeys(_CITED_PAGE.findall(getattr(error, "remedy", ""))):
            self.tell(f"  To read it: settle manual {page} {section}".rstrip())
        if self.as_json and not self._answered:
            reason, remedy = getattr(error, "reason", str(error)), getattr(error, "remedy", "")
            entries = {"error": reason, "remedy": remedy, "exit_code": error.exit_code}
            if run := getattr(error, "run", None):
                kept = ("stop_reason", "trip", "signal", "timing")
                entries |= {key: run.info.get(key) for key in kept} | {"run": run.folder}
            self.result(entries, "")
        return error.exit_code

    def _end_progress(self) -> None:
        if self._stage and sys.stderr and sys.stderr.isatty():
            _write(sys.stderr, "\r\x1b[K")
        self._stage = ""


def table(rows: Iterable[Iterable[object]]) -> str:
    """Columns, aligned to the left."""
    cells = [[str(cell) for cell in row] for row in rows]
    columns = range(max(map(len, cells), default=0))
    widths = [max(len(row[index]) for row in cells if index < len(row)) for index in columns]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _tame(text: str) -> str:
    """Text from a user's file or a device must not steer the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def _write(stream: TextIO | None, text: str) -> OSError | None:
    # After a hang-up there is no terminal, and the run must still end in order.
    if stream:
        try:
            encoding = stream.encoding or "utf-8"
            stream.write(text.encode(encoding, "replace").decode(encoding))
            stream.flush()
        except OSError as error:
            return error
    return None
