"""Excel workbooks, through openpyxl. A sheet is read as the text that it would be saved as."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from controller.support.errors import InputError
from controller.support.extras import optional
from controller.traces import limits
from controller.traces.table import Table, Wanted, pick_run
from controller.traces.text.lines import HEAD_LINES, Line, Lines, joined
from controller.traces.text.reader import read_text

MOST_SHEET_BYTES = 256 << 20
MOST_OTHER_BYTES = 32 << 20  # Strings and styles are held in memory whole.
_MOST_SHEET_ROWS = 1 << 20
_LEAST_ROWS = 10
_STREAMED = ("worksheets/", "charts/", "calcChain")  # or not read at all


def read_xlsx(path: Path, file: BinaryIO, wanted: Wanted) -> Table:
    _check_archive(path, file)
    openpyxl = optional("openpyxl", "A workbook")
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        # A formula gives the value that was saved with it, and links are not followed.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets, run = book.worksheets, wanted.run
        if run is None or (str(run).isdigit() and run not in book.sheetnames):
            sheets = [sheet for sheet in sheets if _holds_table(path, sheet)] or sheets[:1]
        sheet = sheets[pick_run(path, [sheet.title for sheet in sheets], run, "sheet")]
        table = read_text(Lines(path, joined(_lines(path, sheet))), wanted.decimal, [])
    table.run_name = sheet.title if len(book.worksheets) > 1 else ""
    return table


def _check_archive(path: Path, file: BinaryIO) -> None:
    """zipfile unpacks no more of a part than the archive declares."""
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
        if any(part.flag_bits & 1 for part in parts):
            raise InputError(f"{path}: this archive is encrypted", "save it with no password")
        if not any(part.filename.endswith("workbook.xml") for part in parts):
            raise InputError(
                f"{path}: this is a zip archive, but not an .xlsx workbook",
                "unpack it, or save it as .xlsx or as text",
            )
        limits.check(path, len(parts), limits.MOST_PARTS // 100, "parts")
        texts = [part for part in parts if part.filename.endswith((".xml", ".rels"))]
        other = [part for part in texts if not any(word in part.filename for word in _STREAMED)]
        for own, most in ((parts, MOST_SHEET_BYTES), (other, MOST_OTHER_BYTES)):
            limits.check_bytes(path, sum(part.file_size for part in own), most, " unpacked")
        for part in texts:
            with archive.open(part) as text:
                if b"<!DOCTYPE" in text.read(4096):  # Its entities could unpack without limit.
                    raise ValueError(f"{part.filename} declares a document type")


def _holds_table(path: Path, sheet: Any) -> bool:
    head = islice(_lines(path, sheet), HEAD_LINES // 5)
    return sum(text.lstrip('\t"+-')[:1].isdigit() for _, text in head) >= _LEAST_ROWS


def _lines(path: Path, sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        limits.check(path, number, _MOST_SHEET_ROWS, "rows")
        yield number, "\t".join(map(_text, row[: limits.MOST_COLUMNS + 1])).rstrip("\t")


def _text(value: Any) -> str:
    if isinstance(value, float | int):
        return repr(value + 0)
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.6f} s"
    return "" if value is None else " ".join(str(value)[:1000].replace('"', "").split())
