import os
import signal
import subprocess
import sys

from tests.support import ROOT

SHOW_A_CHILD = """
import os, signal, subprocess
from tests.caller import forget_caller
forget_caller()
if os.environ.pop("HANG_UP", None):
    signal.raise_signal(signal.SIGHUP)
subprocess.run(["grep", "-E", "^(Umask|SigBlk|SigIgn)", "/proc/self/status"])
print(sorted(os.environ.items()))
"""


def be_awkward():
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGCHLD):
        signal.signal(number, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    os.umask(0o277)


def test_a_child_inherits_nothing_of_the_caller_and_nohup_still_protects_the_tests():
    odd = {"COLUMNS": "20", "NUMBA_DISABLE_JIT": "1", "LC_ALL": "C", "PYTHONOPTIMIZE": "2"}
    command = [sys.executable, "-B", "-c", SHOW_A_CHILD]
    plain = {"PATH": os.environ["PATH"], "LC_ALL": "C.UTF-8"}
    usual = subprocess.check_output(command, cwd=ROOT, env=plain)
    awkward = subprocess.check_output(
        command, cwd=ROOT, env=plain | odd | {"HANG_UP": "1"}, preexec_fn=be_awkward
    )
    assert b"SigIgn" in usual
    assert awkward == usual
