"""What this PC can do, and what a config's devices can, found without enabling the coil."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from hal.system.checks import check_system
from hal.system.finding import Finding

if TYPE_CHECKING:
    from controller.config.load import ConfigLike
    from controller.runtime.session import Progress


@dataclass(frozen=True)
class Checkup:
    """`link` holds what was measured on the devices, in SI units: empty if none was opened."""

    findings: list[Finding]
    link: dict[str, Any] = field(default_factory=dict)

    @property
    def failures(self) -> list[Finding]:
        """What would prevent a run."""
        return [finding for finding in self.findings if finding.status == "fail"]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def doctor(config: "ConfigLike" = None, *, progress: "Progress | None" = None) -> Checkup:
    """Check the PC, and with a `config` also try its devices. Changes nothing, enables nothing.

    A refusal is a finding with the status `fail`. Only a config that is not valid raises.
    """
    if config is None:
        return Checkup(check_system())
    # Checking only the PC is instant, since it needs none of these.
    from controller.config.load import load_config
    from controller.experiments.doctor.link import check_link
    from controller.experiments.doctor.mesa import check_cards

    config = load_config(config)
    system = [*check_system(config.loop.core), *check_cards(config)]
    findings, link = check_link(config, progress)
    return Checkup(system + findings, link)
