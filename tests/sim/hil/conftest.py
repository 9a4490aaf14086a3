from controller.testing import hil_rig

__all__ = ["hil_rig"]
