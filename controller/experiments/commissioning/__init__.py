"""Measuring an unknown rig, and tuning it."""
