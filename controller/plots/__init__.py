"""Every figure, drawn from the values that it is handed."""
