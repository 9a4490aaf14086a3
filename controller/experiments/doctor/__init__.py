"""Checking the PC and the devices, with the coil off."""
