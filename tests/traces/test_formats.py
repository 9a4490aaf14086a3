"""Every format gives a known response's settling time, however it was saved."""

import re
import struct
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.experiments.analyze.analysis import analyze
from controller.support.errors import InputError
from controller.traces.trace import load_trace
from tests.traces import formats
from tests.traces.formats import BINARY, TEXT, Recording, mat, structs
from tests.traces.samples import RESPONSE_SETTLING_S, last_exit_s, response, second_order, written

TIME_S = np.arange(-20, 200) / 500
STEP = Recording(TIME_S, 5 + 2.0 * (TIME_S >= 0), 5 + 2 * response(TIME_S).round(6), "µm")
PLAIN_STEP = Recording(STEP.time_s, STEP.reference, STEP.position, "mm")
SETTLED = pytest.approx(RESPONSE_SETTLING_S, abs=1e-4)

SHAPES = [
    lambda time_s: 1 - np.exp(-30 * np.maximum(time_s, 0)),
    *(partial(second_order, damping=damping, omega=60.0) for damping in (0.2, 0.5, 0.8)),
]
SETTLING_S = {shape: last_exit_s(shape) for shape in SHAPES}


def named(write):
    return write.__name__


@pytest.mark.parametrize("write", TEXT + BINARY, ids=named)
@settings(max_examples=8)
@given(
    shape=st.sampled_from(SHAPES),
    size=st.floats(1e-3, 1e3) | st.floats(-1e3, -1e-3),
    offset=st.floats(-300, 300),
    unit=st.sampled_from(["", "m", "mm", "um", "rad", "V", "counts"]),
    lead=st.sampled_from([0, 2, 30, 600]),
    origin_s=st.sampled_from([0, 52, 1.7e9]),
    noise=st.sampled_from([0, 1e-4, 1e-3, 3e-3, 0.04]),
    with_reference=st.booleans(),
)
def test_a_known_response_gives_its_settling_time_or_the_cause(
    write, shape, size, offset, unit, lead, origin_s, noise, with_reference
):
    time_s = np.arange(-lead, 400) / 500
    share = shape(time_s) + np.random.default_rng(lead).normal(0, noise, len(time_s))
    reference = size * (offset + (time_s >= 0)) if with_reference else None
    file, arguments = write(Recording(origin_s + time_s, reference, size * (offset + share), unit))
    found = analyze(load_trace(file, **arguments))
    if noise > 0.01:
        assert found.settling_time_s is None
        assert "noise" in found.not_settled_reason
    else:
        assert found.settling_time_s == pytest.approx(SETTLING_S[shape], rel=0.005 + 25 * noise)
        assert found.settling_time_s > 0


@pytest.mark.parametrize("write", TEXT + BINARY, ids=named)
def test_a_format_is_told_by_content_and_keeps_values_and_units(write):
    file, arguments = write(PLAIN_STEP)
    trace = load_trace(Path(file).rename("misnamed.lvm"), **arguments)
    unit_m = 1 if write in (formats.mat_rows, formats.mat_columns) else 1e-3
    assert trace.position == pytest.approx(STEP.position * unit_m, rel=1e-12)
    assert trace.reference == pytest.approx(STEP.reference * unit_m, rel=1e-12)
    assert trace.time_s - trace.time_s[0] == pytest.approx(TIME_S - TIME_S[0], abs=1e-9)


def separated(text, mark):
    return re.sub(r"[,;\t]", mark, text)


def with_decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d\d|[1-9])", ",", text.replace(",", ";"))


SAVED = {
    "tabs": lambda text: separated(text, "\t").encode(),
    "semicolons": lambda text: separated(text, ";").encode(),
    "commas": lambda text: separated(text, ",").encode(),
    "decimal commas": lambda text: with_decimal_commas(text).encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "utf-16": lambda text: text.encode("utf-16"),
    "byte order mark": lambda text: text.encode("utf-8-sig"),
    "capitals": lambda text: text.upper().encode(),
    "small letters": lambda text: text.lower().encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "a title": lambda text: f"Stage 2, step test of 3 May\n\n{text}".encode(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("write", TEXT, ids=named)
def test_a_text_layout_reads_the_same_however_it_was_saved(write, saved):
    file, arguments = write(STEP)
    Path(file).write_bytes(SAVED[saved](Path(file).read_text()))
    found = analyze(load_trace(file, **arguments))
    assert (found.settling_time_s, found.target_m) == (SETTLED, pytest.approx(7e-6))


@pytest.mark.parametrize("decimal", ".,")
def test_the_quick_parser_gives_the_numbers_and_leaves_bad_lines_to_be_named(decimal):
    text = separated(Path(formats.csv(STEP)[0]).read_text(), ";").replace(".", decimal)
    assert load_trace(written(text)).position == pytest.approx(1e-6 * STEP.position, rel=1e-12)
    with pytest.raises(InputError, match=":222: '9e37'"):
        load_trace(written(text + "1;7;9e37\n"))
    with pytest.raises(InputError, match=":222: '1;7;7;7' is not a row"):
        load_trace(written(text + "1;7;7;7\n2;7;7\n"))


def test_a_reference_at_a_slower_rate_keeps_its_own_time():
    times = structs({"Data": TIME_S}, {"Data": TIME_S[::4]})
    channels = structs(
        {"Name": "ref", "XIndex": 2, "Data": STEP.reference[::4]},
        {"Name": "pos", "XIndex": 1, "Data": STEP.position},
    )
    trace = load_trace(mat({"rec": {"X": times, "Y": channels}}))
    assert trace.reference.tolist() == STEP.reference.tolist()


def test_an_object_that_only_matlab_reads_is_named_and_the_rest_is_read():
    def element(kind, content):
        return struct.pack("<2I", kind, len(content)) + content + bytes(-len(content) % 8)

    names = b"".join(element(1, name) for name in (b"logged", b"MCOS", b"timeseries"))
    handle = Path(mat({"x": np.uint32([1, 2])})).read_bytes()[128:]
    with Path(formats.mat5(PLAIN_STEP)[0]).open("ab") as file:
        file.write(element(14, element(6, struct.pack("<2I", 17, 0)) + names + handle))
    trace = load_trace("trace.mat")
    assert trace.notes == ["logged cannot be read outside MATLAB"]
    assert analyze(trace).settling_time_s == SETTLED


@pytest.mark.parametrize("other", ["ref", "position", "time", "gains"])
@pytest.mark.parametrize("length", [50, 1000])
def test_named_vectors_are_found_beside_others_of_another_length(other, length):
    others = {other: np.arange(length) / 10, f"{other}2": np.arange(length) / 10}
    file = mat({"act": STEP.position, "set": STEP.reference, **others})
    trace = load_trace(file, position="act", reference="set", period=STEP.period_s)
    assert analyze(trace).settling_time_s == SETTLED


def test_a_lone_reference_does_not_hide_a_recording():
    file = mat({"act": STEP.position, "set": STEP.reference, "ref": np.ones(1000)})
    assert analyze(load_trace(file, period=STEP.period_s)).settling_time_s == SETTLED


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("time_us", {}), ("t", {"time_unit": "us"}), (None, {"time": "index", "time_unit": "us"})],
)
def test_an_evenly_spaced_index_of_pandas_is_a_column(name, arguments):
    index = pd.RangeIndex(-40_000, 400_000, 2000, name=name)
    pd.DataFrame(PLAIN_STEP.signals(), index).to_parquet("trace.parquet")
    assert pq.read_schema("trace.parquet").names == list(PLAIN_STEP.signals())
    trace = load_trace("trace.parquet", **arguments)
    assert trace.time_s == pytest.approx(TIME_S, abs=1e-12)
    assert analyze(trace).settling_time_s == SETTLED


def test_an_index_that_says_nothing_of_the_time_is_not_taken_for_it():
    pd.DataFrame(PLAIN_STEP.table()).iloc[::2].to_parquet("thinned.parquet")
    assert load_trace("thinned.parquet").time_s == pytest.approx(TIME_S[::2])
    index = pd.RangeIndex(len(TIME_S), name="time_ms")
    pd.DataFrame(PLAIN_STEP.signals(), index).to_parquet("whole.parquet")
    pq.write_table(pq.read_table("whole.parquet").slice(10), "cut.parquet")
    with pytest.raises(InputError, match="no column looks like a time"):
        load_trace("cut.parquet")


@pytest.mark.parametrize("earlier_segments", [0, 1])
@pytest.mark.parametrize("lost_bytes", [0, 80, 83])
def test_a_tdms_file_whose_writer_died_is_read_as_far_as_it_goes(earlier_segments, lost_bytes):
    def segment(rows):
        part = Recording(TIME_S[rows], STEP.reference[rows], STEP.position[rows], "mm")
        return Path(formats.tdms(part)[0]).read_bytes()

    closed = segment(slice(50)) * earlier_segments
    last = segment(slice(50 * earlier_segments, None))
    unclosed = last[:12] + b"\xff" * 8 + last[20 : len(last) - lost_bytes]
    Path("trace.tdms").write_bytes(closed + unclosed)
    trace = load_trace("trace.tdms")
    rows = (8 * len(TIME_S) - lost_bytes) // 8
    assert trace.position == pytest.approx(1e-3 * STEP.position[:rows])
    assert analyze(trace).settling_time_s == SETTLED
    assert "did not close" in trace.notes[0]


def two_structs():
    runs = {name: PLAIN_STEP.table() for name in ("first", "second")}
    runs["second"] |= {name: 2 * values for name, values in PLAIN_STEP.signals().items()}
    return mat({"lab": runs})


@pytest.mark.parametrize(
    "write",
    [
        two_structs,
        lambda: formats.tdms(PLAIN_STEP, ["first", "second"])[0],
        lambda: formats.xlsx(PLAIN_STEP, ["first", "second"])[0],
    ],
    ids=["mat", "tdms", "xlsx"],
)
def test_several_runs_are_named_and_a_flag_picks_one(cli, write):
    file = write()
    refused = cli("analyze", file)
    assert refused.code == 2
    assert re.search("first.*second.*--run", refused.err, re.DOTALL)
    for run, target_m in (("first", 7e-3), ("SECOND", 14e-3), (2, 14e-3)):
        found = cli("analyze", file, "--run", run, "--json").json
        assert (found["settling_time_s"], found["target_m"]) == (SETTLED, pytest.approx(target_m))
    assert "there is no" in cli("analyze", file, "--run", "third").err


@pytest.mark.parametrize(
    ("write", "library"),
    [
        (formats.mat73, "h5py"),
        (formats.tdms, "nptdms"),
        (formats.xlsx, "openpyxl"),
        (formats.parquet, "pyarrow"),
    ],
)
def test_a_missing_library_gives_the_install_command(cli, monkeypatch, write, library):
    file, _ = write(PLAIN_STEP)
    monkeypatch.setitem(sys.modules, library, None)
    done = cli("analyze", file)
    assert done.code == 2
    assert "pip install 'settle-rt[data]'" in done.err


def test_the_plot_shows_how_the_trace_was_read_and_names_stay_text(cli):
    signals = {r"pos $\frac$ <b>": 1e3 * STEP.position, "_ref": 1e3 * STEP.reference}
    file = written(
        f"t,{','.join(signals)}\n" + formats.lines([TIME_S, *signals.values()], ",".join)
    )
    assert cli("analyze", file, "--plot", "read.svg").code == 0
    drawn = Path("read.svg").read_text()
    for text in ("baseline 5000", "edge", "target 7000", "settled after 88.", "frac", "_ref"):
        assert text in drawn
    assert "<b>" not in drawn


def test_a_name_cannot_steer_the_terminal(cli):
    done = cli("analyze", mat({"t": TIME_S, "pos\x1b[2J": STEP.position}))
    assert done.code == 0
    assert "\x1b" not in done.out + done.err
