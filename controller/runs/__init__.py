"""The run folder: its `run.json`, its samples and their export."""
