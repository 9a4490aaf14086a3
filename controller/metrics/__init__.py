"""Judging arrays of samples, with no file and no config."""
