"""Finding out where the slider is, and bringing it to where a run starts."""
