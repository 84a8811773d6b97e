"""The radar display: its block, and its Qt window."""
