"""Measuring the loop's timing on this PC."""
