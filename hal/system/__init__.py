"""What this PC is like, read from /proc, /sys and /dev. No check changes a setting."""
