"""The world when there is no rig: the air bearing, its drivers, and devices that emulate one."""

import hal

if not hasattr(hal, "__path__"):
    raise ImportError(f"{hal.__file__} hides settle's package `hal`; rename it")

__all__: list[str] = []
