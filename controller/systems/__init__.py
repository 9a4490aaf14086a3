"""Linear systems, and what a control law is."""
