"""What a stage's data sheet states, measured in one run, with a report."""
