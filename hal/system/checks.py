"""Every check of the PC, in the order in which it is shown."""

from hal.system import access, adapters, kernel, processor
from hal.system.cores import cores_by_preference
from hal.system.finding import Finding


def check_system(core: int | None = None) -> list[Finding]:
    """For a loop on `core`, or else on the one that it would choose."""
    usable = cores_by_preference()
    core = core if core is not None and core in usable else usable[0]
    return [
        kernel.virtualisation(),
        kernel.preemption(),
        processor.core_count(core),
        processor.isolation(core),
        processor.hyperthreading(core),
        processor.interrupts(core),
        kernel.throttling(),
        kernel.fair_server(core),
        processor.governor(core),
        processor.idle_states(core),
        kernel.clock_source(),
        access.memory_lock(),
        access.priority(),
        access.cpu_quota(),
        access.devices(),
        adapters.adapters(),
        kernel.iommu(),
    ]
