"""Fitting a stage to any recording of its command and its position."""
