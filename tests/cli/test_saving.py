"""Every command that writes: whatever fails, it says so, and what was there before is whole."""

import errno
import itertools
import json
import os
import resource
import shlex
import shutil
import stat
from contextlib import contextmanager, redirect_stdout
from io import TextIOWrapper
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from controller import Checkup, InputError, LiveAxis, load_config
from controller.cli.main import COMMANDS, main
from controller.experiments.doctor import loopback
from controller.support.output import held
from tests.released.survey import SLOW, STEP, slow_config
from tests.support import ROOT

STORED = ROOT / "tests/released/stored"
RUN = f"{SLOW} --clock virtual --out out"
HOMING = "--set loop.rate=5kHz --set limits.travel=1mm --set sim.end_stops=[-2mm,2mm]"
HOMING += " --set homing.method=stop --set homing.position=-2mm"
# Each line, and the place that it claims. `old.*` are there before it runs.
WRITERS = {
    "init": ("init new.yaml", "new.yaml"),
    "design": ("design old.yaml -o old.yaml", "old.yaml"),
    "design over another": ("design -o old.yaml", "old.yaml"),
    "step": (f"step {RUN} {STEP}", "out"),
    "home": (f"home {HOMING} --clock virtual --out out", "out"),
    "move": (f"move {RUN} --by 50um", "out"),
    "follow": (f"follow {RUN} --sine 50um --frequency 2Hz --duration 0.5 --learn 1", "out"),
    "hold": (f"hold {RUN}", "out"),
    "campaign": (f"campaign {RUN} {STEP} --repeats 1", "out"),
    "qualify": (f"qualify {RUN} --no-plot --set limits.travel=1mm", "out"),
    "load-step": (f"load-step {RUN} --force 0.01 --duration 0.9", "out"),
    "identify": (f"identify {RUN}", "out"),
    "tune": (f"tune old.yaml {RUN} --no-plot --tolerance 5 -o old.yaml", "old.yaml"),
    "hil": (f"hil {SLOW} {STEP} --lockstep --out out", "out"),
    "sweep": (f"sweep {SLOW} {STEP} --vary sim.mass=3,4 --workers 1 --out out", "out"),
    "jitter": (f"jitter {SLOW} --duration 0.01 --out out", "out"),
    "jitter compared": (f"jitter --compare {STORED}/jitter --out out", "out"),
    "export": (f"export {STORED}/step -o old.csv --overwrite", "old.csv"),
    "export as MAT": (f"export {STORED}/step -o new.mat", "new.mat"),
    "export as Parquet": (f"export {STORED}/step -o new.parquet", "new.parquet"),
    "analyze": (f"analyze {STORED}/step --plot old.png --overwrite", "old.png"),
    "doctor": ("doctor --loopback --out new.json", "new.json"),
    "scope": (None, "out"),  # Its buttons, through `LiveAxis`.
}
ONLY_PRINT = {"manual", "formula", "schema", "plant"}
ONLY_PRINT |= {"serve", "status", "halt", "park", "reset"}
# Each starts a process, and records through the same code as `step`.
SLOW_TO_START = {"hil", "jitter"}
OLD = {"old.yaml": b"# mine\nplant: {mass: 3.25}\n", "old.csv": b"a,b\n", "old.png": b"picture"}
THEIRS = b"# another's\nformat: 1\n"
PICTURE = b"picture " * 400


def test_no_command_is_left_out():
    assert set(COMMANDS) - set(WRITERS) - ONLY_PRINT == set(), "add it to WRITERS or ONLY_PRINT"


@pytest.fixture
def attempt(cli, tmp_path, monkeypatch):
    """Run a writer in a new folder that holds the old files."""
    # Drawing is slow, and the plots have tests of their own.
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: Path(path).write_bytes(PICTURE))
    monkeypatch.setattr(loopback, "loopback", lambda *_: Checkup([], {"step": [1.0] * 500}))
    folders = (tmp_path / str(number) for number in itertools.count())

    def run(name, trouble):
        (folder := next(folders)).mkdir()
        monkeypatch.chdir(folder)
        for file, content in OLD.items():
            Path(file).write_bytes(content)
        with trouble:
            line = WRITERS[name][0]
            return cli(*shlex.split(line)).code if line else save_live()

    return run


def save_live():
    with LiveAxis(slow_config(), clock="virtual") as axis:
        axis.enable()
        axis.step("50 um")
    try:
        axis.save("out")
    except InputError as error:
        return error.exit_code
    return 0


def files():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def check_whole(found, complete):
    """Each file is the old one, or as whole as after a run with no trouble."""
    assert set(OLD) <= set(found)
    assert set(found) <= set(complete), "a draft was left behind"
    for name, content in found.items():
        if name.endswith(".json"):
            json.loads(content)
        elif name.endswith(".npy"):
            np.load(name)
        elif name.endswith(".html"):  # It states its time.
            assert content.endswith(b"</html>\n")
        else:
            assert content in (OLD.get(name), complete[name]), name


@contextmanager
def before_each_write(act):
    """Tell `act` of each call that makes a file's content last, or gives it its name."""

    def watched(real):
        def call(*arguments, **options):
            act(real.__name__, arguments)
            return real(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("mkdir", "pwrite", "fsync", "link", "replace"):
            patch.setattr(os, name, watched(getattr(os, name)))
        yield


def is_ours(target):
    path = Path(f"/proc/self/fd/{target}") if isinstance(target, int) else Path(target)
    return path.resolve().is_relative_to(Path.cwd()) and not path.is_dir()


def failing(nth, calls):
    def act(name, arguments):
        if is_ours(arguments[0]):
            calls.append(name)
            if len(calls) == nth:
                raise OSError(errno.EIO, os.strerror(errno.EIO))

    return before_each_write(act)


@contextmanager
def files_limited_to(size_bytes):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def taking(name):
    """Another program writes this file, at the last moment before settle would."""

    def act(call, arguments):
        if call == "fsync" and not taken:
            draft = Path(f"/proc/self/fd/{arguments[0]}").resolve()
            if (draft.parent, draft.suffix) == (path().parent, path().suffix):
                taken.append(path().write_bytes(THEIRS))

    taken, path = [], Path(name).absolute
    return before_each_write(act)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.realtime] * (n == "jitter")) for n in WRITERS],
)
def test_whatever_goes_wrong_the_exit_code_says_so_and_nothing_is_cut(attempt, name):
    calls = []
    assert attempt(name, failing(0, calls)) == 0
    complete = files()
    written = [file for file, content in complete.items() if content != OLD.get(file)]
    assert written

    # Of a long run of like calls, the first and the last stand for all.
    padded = ["", *calls, ""]
    points = [n for n in range(1, len(calls) + 1) if len(set(padded[n - 1 : n + 2])) > 1]
    is_slow = name in (*SLOW_TO_START, "tune", "qualify")
    for nth in points[-1:] if is_slow else points:
        code = attempt(name, failing(nth, again := []))
        assert code or len(again) < nth, f"call {nth} of {calls}"  # The wall clock may vary them.
        check_whole(files(), complete)

    if name not in SLOW_TO_START:  # Their shared memory would be limited too.
        largest = max(len(complete[file]) for file in written)
        for size_bytes in (10, largest - 1):
            assert attempt(name, files_limited_to(size_bytes)), size_bytes
            check_whole(files(), complete)

    takeable = [file for file in written if not file.endswith(".npy")]
    if is_slow:
        takeable = [f for f in takeable if f in ("out/timing.json", "out/report.html", "old.yaml")]
    for file in takeable:
        assert attempt(name, taking(file)), file
        assert Path(file).read_bytes() == THEIRS

    @contextmanager
    def claimed_by_another():
        with held(Path(WRITERS[name][1])):
            yield

    assert attempt(name, claimed_by_another()) == 2
    assert files() == OLD


def test_a_result_is_printed_without_naming_anothers_file(cli):
    with taking("out/cases.csv"):
        result = cli(*shlex.split(WRITERS["sweep"][0]), "--no-plot", "--json")
    assert (result.code, result.json["table"], len(result.json["cases"])) == (2, None, 2)
    assert "out/cases.csv" in result.json["unsaved"][0]


def test_a_run_whose_folder_was_given_to_another_leaves_that_alone(cli):
    def act(call, _arguments):
        if call == "pwrite" and Path("out/run.json").exists() and not Path("moved").exists():
            Path("out").rename("moved")
            shutil.copytree(STORED / "step", "out")

    with before_each_write(act):
        result = cli(*shlex.split(WRITERS["step"][0]), "--json")
    assert (result.code, result.json["settling_time_s"]) == (2, None)
    theirs = {f"out/{path.name}": path.read_bytes() for path in (STORED / "step").iterdir()}
    assert {name: content for name, content in files().items() if name[:3] == "out"} == theirs


def test_an_edit_made_meanwhile_stays_and_the_new_gains_are_kept_beside_it(cli):
    cli("init", "rig.yaml")
    with taking("rig.yaml"):
        assert "rig.yaml.new" in cli("design", "rig.yaml", "-o", "rig.yaml").err
    assert load_config("rig.yaml.new").controller.gains.kp


def test_a_live_axis_saves_over_its_own_lines_but_not_over_an_edit(cli):
    cli("init", "rig.yaml")
    with LiveAxis("rig.yaml", clock="virtual") as axis:
        for settling_time in (0.2, 0.3):
            axis.retune(settling_time=settling_time)
            axis.save_config("rig.yaml")
        assert load_config("rig.yaml") == axis.config
        Path("rig.yaml").write_bytes(THEIRS)
        with pytest.raises(InputError, match="edited since"):
            axis.save_config("rig.yaml")
    assert files() == {"rig.yaml": THEIRS}


def test_a_replaced_file_keeps_its_owner_and_mode_and_a_read_only_one_stays(cli):
    (path := Path("rig.yaml")).write_bytes(THEIRS)
    owner = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(path, *owner)
    path.chmod(0o440)
    assert "read-only" in cli("design", path, "-o", path).err
    assert files() == {"rig.yaml": THEIRS}
    path.chmod(0o640)
    assert cli("design", "-o", path).code == 0
    for status in (path.stat(), Path("rig.yaml.bak").stat()):
        assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == (*owner, 0o640)


def test_a_result_that_cannot_be_printed_is_a_failure():
    with Path("/dev/full").open("wb", buffering=0) as full:
        stream = TextIOWrapper(full, write_through=True)
        with redirect_stdout(stream):
            assert main(["formula", "--order", "3", "--json"]) == 2
