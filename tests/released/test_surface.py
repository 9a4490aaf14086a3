"""A script that follows the release's manual keeps working. Additions are free."""

import inspect
import json
from pathlib import Path

import pytest

from tests.released import survey
from tests.runs.models import misfits

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface.json").read_text())
STORED_KEYS = SURFACE["files"]
IN_THE_CHANGELOG = {
    function: [f"{name} has another default" for name in names]
    for function, names in {
        "controller.LiveAxis.move": ["profile"],
        "controller.identify": ["excursion"],
        "controller.tune": ["size", "tolerance", "excursion"],
    }.items()
}


def lost(released, today):
    """For each name in `today`, what the release had and it has not."""
    return {name: gone for name in today if (gone := set(released[name]) - today[name])}


def breaks(released_text, today):
    """The ways in which a call that suited the released signature would now fail or differ."""
    released = inspect.signature(eval(f"lambda {released_text[1:-1]}: None")).parameters
    places, found = list(today.parameters), []
    for place, (name, old) in enumerate(released.items()):
        if old.kind is old.VAR_KEYWORD:
            if not any(new.kind is new.VAR_KEYWORD for new in today.parameters.values()):
                found.append(f"**{name} is gone")
        elif old.kind is old.POSITIONAL_ONLY:  # Its name is free.
            new = today.parameters[places[place]] if place < len(places) else None
            if new is None or new.kind in (new.KEYWORD_ONLY, new.VAR_KEYWORD):
                found.append(f"{name} is gone")
        elif (new := today.parameters.get(name)) is None or new.kind is new.POSITIONAL_ONLY:
            found.append(f"{name} is gone")
        elif old.kind is not old.KEYWORD_ONLY and (new.kind, places.index(name)) != (
            old.kind,
            place,
        ):
            found.append(f"{name} has moved")
        elif old.default is not old.empty and (
            new.default is new.empty or old.default not in (..., new.default)
        ):
            found.append(f"{name} has another default")
    unnamed = sum(old.kind is old.POSITIONAL_ONLY for old in released.values())
    for name, new in list(today.parameters.items())[unnamed:]:
        optional = new.default is not new.empty or new.kind in (new.VAR_KEYWORD, new.VAR_POSITIONAL)
        if name not in released and not optional:
            found.append(f"{name} is new and required")
    return found


@pytest.mark.parametrize(
    ("today", "expected"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: None, []),
        (lambda a, *, c=2: None, ["b is gone"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b has moved"]),
        (lambda a, b=1, *, c=3: None, ["c has another default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new and required"]),
    ],
)
def test_a_break_is_told_from_an_addition(today, expected):
    assert breaks("(a, b=1, *, c=2)", inspect.signature(today)) == expected


@pytest.mark.parametrize(
    ("today", "expected"),
    [(lambda z, b=1: None, []), (lambda *, b=1: None, ["a is gone", "b has moved"])],
)
def test_an_argument_that_the_manual_does_not_name_keeps_only_its_place(today, expected):
    assert breaks("(a, /, b=1)", inspect.signature(today)) == expected


def test_names_attributes_and_drivers_keys():
    assert set(SURFACE["names"]) - survey.names() == set()


def test_signatures():
    today = survey.signatures()
    found = {name: breaks(text, today[name]) for name, text in SURFACE["signatures"].items()}
    assert {name: why for name, why in found.items() if why} == IN_THE_CHANGELOG


def test_flags():
    assert set(SURFACE["flags"]) - survey.flags() == set()


@pytest.mark.parametrize(
    "commands",
    [
        pytest.param(survey.VIRTUAL, id="virtual"),
        pytest.param(survey.ON_THE_WALL_CLOCK, id="wall clock", marks=pytest.mark.realtime),
    ],
)
def test_exit_codes_json_keys_and_the_files_that_commands_write(commands):
    assert lost(SURFACE["answers"], survey.answers(commands)) == {}
    check_written_runs()


def test_the_states_and_the_files_of_a_live_axis():
    assert survey.save_live_run() == SURFACE["live_states"]
    check_written_runs()


def check_written_runs():
    written = {
        name: keys for name, keys in survey.stored_keys(Path()).items() if name in STORED_KEYS
    }
    assert written
    assert lost(STORED_KEYS, written) == {}
    for path in Path().rglob("run.json"):
        assert misfits(json.loads(path.read_text())) == [], path
