"""A remedy is given only where it would help."""

import errno
import json
import os
from pathlib import Path

import numpy as np
import pytest

import controller
from controller.support.files import unreadable
from controller.traces import limits
from tests.support import ROOT
from tests.traces.formats import mat
from tests.traces.samples import columns, response, written

TIME_S = np.arange(-100, 500) / 1000


def stored_as(value):
    Path("run").mkdir()
    Path("run/run.json").write_text(json.dumps({"format": value}))
    return ["analyze", "run"]


def config(text):
    return ["design", written(text, "rig.yaml")]


def noisy(*flags):
    position = response(TIME_S) + np.random.default_rng(0).normal(0, 0.017, len(TIME_S))
    return ["analyze", columns(t=TIME_S, ref=TIME_S >= 0, y=position), *flags]


# The command, what it must say, and what it must not.
CASES = {
    "a newer run": (lambda: stored_as(2), "upgrade", "restore"),
    "a damaged format": (lambda: stored_as("x"), "restore", "upgrade"),
    "a tab": (lambda: config("plant:\n\tmass: 3\n"), "tabs", "bracket"),
    "an open bracket": (lambda: config("plant: {mass: 3\n"), "bracket", "tabs"),
    "uneven keys": (lambda: config("plant:\n  mass: 3\n load: 1\n"), "indent the keys", "tabs"),
    "an override": (lambda: ["design", "--set", "plant.mass=@3"], "quotes", "indent"),
    "a quantity": (lambda: config("plant: {mass: -3}\n"), "in SI", "percent"),
    "a whole number": (lambda: config("encoder: {bits: 99}\n"), "at most", "in SI"),
    "an empty trace": (lambda: ["analyze", written("")], "is empty", "each line"),
    "too few samples": (lambda: ["analyze", mat({"y": [1, 2]})], "8 samples", "timeseries"),
    "a binary file out of range": (
        lambda: ["analyze", mat({"t": TIME_S, "y": 9.9e37 * (TIME_S > 0)})],
        "in range",
        "--decimal",
    ),
    "a unit for no column": (
        lambda: ["analyze", columns(y=response(TIME_S)), "--time-unit", "ms"],
        "--period",
        "us or ns",
    ),
    "noise in a percentage": (noisy, "see --criterion", "see --window"),
    "noise in a window": (lambda: noisy("--window", 0.05), "see --window", "see --criterion"),
    "no reference to check": (
        lambda: ["analyze", columns(t=TIME_S, y=response(TIME_S)), "--baseline", -1],
        "not at its baseline",
        "the position's scale",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_message_gives_the_remedy_that_applies_and_no_other(cli, case):
    words, fitting, unfitting = CASES[case]
    done = cli(*words())
    assert fitting in done.out + done.err
    assert unfitting not in done.out + done.err


def test_a_file_that_may_not_be_read_is_not_called_missing():
    def remedy(number):
        return unreadable(Path("a"), OSError(number, os.strerror(number)), "check the path").remedy

    assert remedy(errno.ENOENT) == "check the path"
    assert remedy(errno.EACCES) == "let this user read it"


@pytest.mark.parametrize("ending", ["csv", "mat", "parquet"])
def test_an_export_that_is_too_long_points_to_its_folder(cli, monkeypatch, ending):
    file = controller.export(ROOT / "tests/released/stored/step", f"run.{ending}")
    monkeypatch.setattr(limits, "MOST_TEXT_VALUES", 100)
    monkeypatch.setattr(limits, "MOST_BINARY_VALUES", 100)
    assert "name the run's folder" in cli("analyze", file).err


def test_a_load_steps_band_is_widened_by_the_flag_that_the_command_has(cli):
    done = cli("analyze", ROOT / "tests/released/stored/load-step", "--window", "0.1nm", "--json")
    assert done.json["not_recovered_reason"].endswith("widen it with --window")
