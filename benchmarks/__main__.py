"""Run the benchmarks, and print their tables as Markdown. Exit code 1: a target was missed."""

import argparse
import os
import pkgutil
import sys
import time
from importlib import import_module
from pathlib import Path

import benchmarks
from benchmarks.common.checkouts import COMPARED, compare
from benchmarks.common.report import UnavailableError, hardware


def main(words: list[str] | None = None) -> int:
    found = pkgutil.iter_modules(benchmarks.__path__)
    known = [module.name for module in found if not module.ispkg and module.name[0] != "_"]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"{', '.join(known)} (default: all but the soak)"
    )
    parser.add_argument("--quick", action="store_true", help="only try them: too short to quote")
    parser.add_argument(
        "--against", type=Path, metavar="FOLDER", help="compare with the checkout there, instead"
    )
    arguments = parser.parse_args(words)
    for name in set(arguments.names) - set(known):
        parser.error(f"there is no benchmark {name!r}; use {', '.join(known)}")
    if arguments.against and set(arguments.names) - set(COMPARED):
        parser.error(f"--against compares only {', '.join(COMPARED)}")
    if arguments.against and not (arguments.against / "benchmarks/throughput.py").is_file():
        parser.error(
            f"{arguments.against} is no checkout of settle; make one with `git worktree add`"
        )

    print(hardware(), flush=True)
    if arguments.against:
        report = compare(arguments.against.resolve(), arguments.quick, arguments.names or COMPARED)
        print(f"\n{report.markdown()}")
        return 0 if report.all_met else 1
    all_met = True
    for name in arguments.names or known:
        module = import_module(f"benchmarks.{name}")
        if getattr(module, "OPT_IN", False) and not arguments.names:
            continue
        print(f"\n## {name}{' (quick: not for quoting)' * arguments.quick}\n", flush=True)
        started_s = time.monotonic()
        try:
            report = module.measure(arguments.quick)
        except UnavailableError as reason:
            print(f"Not run: {reason}.", flush=True)
            continue
        print(report.markdown(), flush=True)
        print(f"\n{name} took {time.monotonic() - started_s:.0f} s", file=sys.stderr)
        all_met &= report.all_met
    return 0 if all_met else 1


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the `settle` script does
    sys.exit(main())
