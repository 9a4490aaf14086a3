"""The host's side of a run: processes, preflight, recording, and trips in words."""
