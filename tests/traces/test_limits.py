"""Files that are cut, encrypted or too large are refused before they are unpacked."""

import multiprocessing
import os
import struct
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from controller.support.errors import InputError
from controller.traces import limits
from controller.traces.binary import xlsx
from controller.traces.text.body import Body
from controller.traces.trace import load_trace
from tests.traces import formats
from tests.traces.formats import BINARY, TEXT, Recording, hdf5, mat
from tests.traces.samples import response, written

TIME_S = np.arange(-20, 200) / 500
STEP = Recording(TIME_S, 1.0 * (TIME_S >= 0), response(TIME_S))


def named(write):
    return write.__name__


@pytest.mark.parametrize("write", BINARY, ids=named)
def test_a_cut_file_is_refused(write):
    file, arguments = write(STEP)
    whole = Path(file).read_bytes()
    for length in (100, len(whole) // 2, len(whole) - 9):
        Path(file).write_bytes(whole[:length])
        with pytest.raises(InputError, match="cut short"):
            load_trace(file, **arguments)


@pytest.mark.parametrize("write", BINARY, ids=named)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(write):
    file, arguments = write(STEP)
    whole = Path(file).read_bytes()

    @settings(max_examples=10)
    @given(st.lists(st.tuples(st.integers(0, len(whole) - 1), st.integers(0, 255)), max_size=4))
    def check(edits):
        damaged = bytearray(whole)
        for at, byte in edits:
            damaged[at] = byte
        Path(file).write_bytes(damaged)
        try:
            trace = load_trace(file, **arguments)
        except InputError:
            return
        assert (np.diff(trace.time_s) > 0).all()
        assert np.isfinite(trace.position).all()

    check()


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [
        (struct.pack("<2I", 9, 8 * len(TIME_S)), struct.pack("<2I", 14, 8 * len(TIME_S))),
        (struct.pack("<4I", 5, 8, 1, 2), struct.pack("<4I", 5, 8, 1, 1 << 30)),
    ],
    ids=["a type that crashes scipy", "a shape that would fill the memory"],
)
def test_damage_deep_in_a_struct_is_refused(sound, damaged):
    file = Path(formats.dspace(STEP)[0])
    assert sound in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(sound, damaged))
    with pytest.raises(InputError, match="damaged"):
        load_trace(file)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_scripts_own_workers_can_read_a_mat_file():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(load_trace, [formats.mat5(STEP)[0]]).position == pytest.approx(
            STEP.position
        )


def test_too_many_rows_in_a_struct_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 100)
    path = formats.simulink(STEP)[0]
    monkeypatch.setattr("scipy.io.loadmat", None)  # It must not come to that.
    with pytest.raises(InputError, match="100 rows"):
        load_trace(path)


def test_too_many_rows_in_a_later_field_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 100)
    savemat("late.mat", {"log": {"name": "x", "time": TIME_S, "position": TIME_S}})
    with pytest.raises(InputError, match="100 rows"):
        load_trace("late.mat")


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "encrypted"),
        (b"PARE", "encrypted"),
        (b"Salted__", "without encryption"),
        (b"\x1f\x8b\x08", "unpack it"),
    ],
)
def test_an_encrypted_or_packed_file_is_called_so(cli, start, cause):
    Path("trace").write_bytes(start + bytes(8) + np.random.default_rng(0).bytes(4000))
    done = cli("analyze", "trace")
    assert done.code == 2
    assert cause in done.err


def test_the_limits_of_text(monkeypatch):
    with Path("huge.csv").open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    os.mkfifo("pipe.csv")
    written("1," * 20_000, "long.csv")
    written(("1.5," * 300 + "\n") * 3, "wide.csv")
    written("\n" * (limits.MOST_ROWS + 1), "tall.csv")
    causes = {
        "huge": "MiB",
        "tall": "000 lines",
        "pipe": "ordinary",
        "long": "characters",
        "wide": "256 columns",
        "absent": "No such file",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            load_trace(f"{name}.csv")


@pytest.mark.parametrize("write", TEXT, ids=named)
def test_too_many_values_are_refused_before_any_is_parsed(monkeypatch, write):
    file, arguments = write(STEP)
    monkeypatch.setattr(limits, "MOST_TEXT_VALUES", 400)
    monkeypatch.delattr(Body, "_keep")
    with pytest.raises(InputError, match="400 values"):
        load_trace(file, **arguments)


@pytest.mark.parametrize("write", [w for w in BINARY if w is not formats.xlsx], ids=named)
def test_too_many_values_are_refused_before_they_are_unpacked(monkeypatch, write):
    zeros = np.zeros(500_000)
    file, arguments = write(Recording(np.arange(len(zeros)) / 8, zeros, zeros))
    monkeypatch.setattr(limits, "MOST_BINARY_VALUES", 999_999)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="999,999 values"):
            load_trace(file, **arguments)
        assert tracemalloc.get_traced_memory()[1] < zeros.nbytes
    finally:
        tracemalloc.stop()


def test_a_small_file_that_declares_a_terabyte_is_refused():
    file = hdf5(lambda file: file.create_dataset("y", (1, 1 << 37), "f8", chunks=(1, 1024)))
    with pytest.raises(InputError, match="limit"):
        load_trace(file)


def test_a_workbook_is_measured_as_it_would_unpack(monkeypatch):
    file, _ = formats.xlsx(STEP)
    monkeypatch.setattr(xlsx, "MOST_SHEET_BYTES", 2 * Path(file).stat().st_size)
    with pytest.raises(InputError, match="unpacked"):
        load_trace(file)


def test_a_workbook_may_not_declare_entities():
    file, _ = formats.xlsx(STEP)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("xl/extra.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    with pytest.raises(InputError, match="document type"):
        load_trace(file)


def test_a_formula_is_not_worked_out():
    book = openpyxl.Workbook()
    for row in [("t", "position"), *((n / 8, f"={n}+1") for n in range(20))]:
        book.active.append(row)
    book.save("trace.xlsx")
    with pytest.raises(InputError, match=r"\(position\), is empty"):
        load_trace("trace.xlsx")


def test_no_other_file_is_opened_for_one_that_points_to_it():
    STEP.position.tofile("other.bin")
    Path(formats.mat73(STEP)[0]).rename("other.mat")
    outside = {"shape": (len(TIME_S),), "dtype": "f8", "external": "other.bin"}
    with pytest.raises(InputError, match="needs another file"):
        load_trace(hdf5(lambda file: file.create_dataset("y", **outside)), period=1)
    with pytest.raises(InputError, match="no variable holds"):
        load_trace(hdf5(lambda file: file.update(run=h5py.ExternalLink("other.mat", "run"))))


def test_structs_may_not_nest_without_end():
    nested = STEP.table()
    for _ in range(40):
        nested = {"inner": nested}
    with pytest.raises(InputError, match="levels"):
        load_trace(mat(nested))
    with pytest.raises(InputError, match="levels"):
        load_trace(hdf5(lambda file: file.update(loop=file["/"])))
