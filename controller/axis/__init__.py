"""The axis: the one way to move the slider, and its live form that any thread may command."""
