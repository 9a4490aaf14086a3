"""Traces that are saved in binary formats. Each reader gives a `Table`."""
