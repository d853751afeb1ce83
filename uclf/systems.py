"""The plant, the controller and the closed loop as python-control systems."""

from uclf_control import closed_loop_system, controller_system, plant_system

__all__ = ["closed_loop_system", "controller_system", "plant_system"]
