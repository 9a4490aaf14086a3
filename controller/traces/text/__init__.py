"""Traces that are saved as text. Each reader gives a `Table`."""
