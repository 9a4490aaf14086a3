"""Paths to follow: their shapes, what they need of the coil, and learning them. No rig is here."""
