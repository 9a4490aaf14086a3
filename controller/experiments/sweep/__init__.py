"""Simulated steps for many configs."""
