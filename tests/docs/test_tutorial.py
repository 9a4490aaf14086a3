"""The tutorial's and the README's commands run, and print what the page says."""

import re
import shutil
from pathlib import Path

import pytest

from tests.docs.pages import commands_in, text_of
from tests.docs.test_references import flags_of
from tests.support import ROOT

NUMBER = r"-?\d+(?:\.\d+)?"


def without_plot(words):
    return [*words, "--no-plot"] if "--no-plot" in flags_of(words[0]) else words


def assert_printed(line, printed):
    """The same words, and the same numbers to 1 %, or to 0.1 where they are small."""
    pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, " ".join(line.split()))))
    found = re.search(pattern, " ".join(printed.split()))
    assert found, f"{line!r} is not in:\n{printed}"
    stated = [float(number) for number in re.findall(NUMBER, line)]
    assert list(map(float, found.groups())) == pytest.approx(stated, rel=0.01, abs=0.1), line


def test_the_tutorial_runs_and_prints_what_it_says(cli):
    printed, checked = "", 0
    for block in re.findall(r"^```\w+\n.*?^```", text_of("tutorial.md"), re.M | re.S):
        for words in commands_in(block):
            result = cli(*without_plot(words))
            assert result.code == (3 if "frozen" in words else 0), (words, result.err)
            printed = result.out
        for line in block.splitlines()[1:-1] if block.startswith("```text") else []:
            assert_printed(line, printed)
            checked += 1
    assert checked > 10
    shutil.rmtree(Path.cwd())  # It holds over 200 MB.


def test_the_page_on_serving_runs(cli):
    for words in commands_in(text_of("serving.md")):
        result = cli(*without_plot(words), "--json")
        assert result.code == 0, (words, result.err)
    assert result.json["asked_settling_time_s"] == 0.08
    shutil.rmtree("runs")


def test_the_readmes_story_ends_as_asked(cli):
    for words in commands_in((ROOT / "README.md").read_text()):
        result = cli(*without_plot(words), "--json")
        assert result.code == 0, (words, result.err)
        if words[0] == "step":
            stepped = result.json
    assert stepped["settling_time_s"] == pytest.approx(0.1, rel=0.02)
    shutil.rmtree("runs")
