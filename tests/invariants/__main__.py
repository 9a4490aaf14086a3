"""The soak: `python -m tests.invariants COUNT [FIRST_SEED [THEME]]` tries that many drawn cases."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.invariants.cases import draw
from tests.invariants.judge import try_case
from tests.invariants.themes import THEMES

_MOST_STOPPED_SHARE = 0.005


def _try(case):
    found = try_case(case)
    found.run = None
    return found


def main(count, first=0, theme=None):
    seeds = range(int(first), int(first) + int(count))
    cases = [*map(THEMES[theme] if theme else draw, seeds)]
    endings, breached, sound, stopped = Counter(), 0, 0, 0
    with ProcessPoolExecutor() as pool:
        for seed, case, found in zip(seeds, cases, pool.map(_try, cases, chunksize=5), strict=True):
            endings[found.ending] += 1
            is_stopped = found.is_sound and found.ending != "completed"
            breached, sound, stopped = (
                breached + bool(found.breaches),
                sound + found.is_sound,
                stopped + is_stopped,
            )
            if found.breaches or is_stopped:
                kind = "sound" if found.is_sound else case.fault or "unsuited"
                print(
                    f"seed {seed}, {kind}: {found.ending}",
                    *found.breaches,
                    sep="; ",
                    flush=True,
                )
    print(f"{count} cases, {breached} with a breach; {stopped} of {sound} sound rigs stopped")
    print(", ".join(f"{number} {name}" for name, number in endings.most_common()))
    return bool(breached) or stopped > _MOST_STOPPED_SHARE * sound


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
