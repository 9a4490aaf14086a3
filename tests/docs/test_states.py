"""The manual's table of states is the kernel's. `python -m tests.docs.test_states` writes it."""

import re

from controller.kernel.states import TABLE, Force, Speed, State, Steers
from tests.support import ROOT

PAGE = ROOT / "docs/safety.md"
BLOCK = re.compile(r"(?<=<!-- states -->\n).*(?=<!-- end -->)", re.S)
PURPOSES = {
    State.DISABLED: "The coil is off.",
    State.FAULT: "The coil is off after a trip.",
    State.POLARITY_TEST: "It finds which way the coil pushes.",
    State.FEEDBACK_TEST: "It finds why the count stands still.",
    State.CATCHING: "It stills the slider for the law.",
    State.HOMING: "It finds the home position.",
    State.POSITION: "It holds and moves.",
    State.STOPPING: "It brakes, to halt or to end.",
    State.PARKING: "It sets the slider down.",
    State.VERIFYING: "It checks the standstill.",
    State.COASTING: "It watches whether the slider stays.",
}
SPEEDS = {Speed.LIMIT: "`limits.speed`", Speed.SLOW: "slow", Speed.FALLING: "falling"}
FORCES = {Force.NONE: "", Force.SMALL: "small", Force.LIFT: "small, or a lift", Force.FULL: "full"}


def table():
    def words(member):
        return member.name.lower().replace("_", " ")

    lines = [
        "| State | Its job | Who steers | Checks | Speed | Force | Leads to |",
        "|---" * 7 + "|",
    ]
    for state, rules in TABLE.items():
        cells = (
            f"{state.value} `{state.name.lower()}`",
            PURPOSES[state],
            words(rules.steers),
            ", ".join(map(words, rules.checks)),
            "" if rules.steers == Steers.NOTHING else SPEEDS[rules.speed],
            FORCES[rules.force],
            ", ".join(str(each.value) for each in sorted(rules.leads_to)),
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def test_the_manual_has_the_kernels_table():
    assert BLOCK.search(PAGE.read_text())[0] == table()


if __name__ == "__main__":
    PAGE.write_text(BLOCK.sub(table(), PAGE.read_text()))
