"""Fixtures: an imaginary PC, and a rig that settle takes for real."""

import os
import resource
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from hal.system import files


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """An imaginary PC: `.write({file: text})`, its usable `.cores`, and its `.limits`."""
    root = tmp_path / "machine"
    root.mkdir()

    def write(contents):
        for name, text in contents.items():
            files.path(name).parent.mkdir(parents=True, exist_ok=True)
            files.path(name).write_text(f"{text}\n")

    pc = SimpleNamespace(write=write, cores={0, 1, 2, 3}, limits={})
    monkeypatch.setattr(files, "ROOT", root)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _thread: set(pc.cores))
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (pc.limits.get(kind, resource.RLIM_INFINITY),) * 2
    )
    return pc


@pytest.fixture
def real_rig(tmp_path, monkeypatch):
    """The config file of a rig that settle takes for real. Its coil keeps a diary in `coil.log`."""
    metadata = tmp_path / "site" / "watched-1.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: watched\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        "[settle.coils]\nwatched = tests.watched:WatchedCoil\n"
    )
    monkeypatch.syspath_prepend(metadata.parent)
    config = tmp_path / "rig.yaml"
    config.write_text(
        "loop: {rate: 10 kHz}\ncoil: {driver: watched}\nsim: {position: 2 mm}\n"
        "limits: {output: 10 V, travel: 20 mm, continuous_current: 2 A}\n"
    )
    return config


@pytest.fixture
def outside_rig():
    """Makes an `OutsideRig` from its parameters, which lasts until the test ends."""
    from tests.outside_rig import OutsideRig

    with ExitStack() as stack:
        yield lambda **parameters: stack.enter_context(OutsideRig(**parameters))
