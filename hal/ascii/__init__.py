"""Devices on a serial port that speak in lines of text, which YAML describes."""
