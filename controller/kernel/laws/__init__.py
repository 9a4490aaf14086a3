"""The control laws, as compiled functions on flat records."""
