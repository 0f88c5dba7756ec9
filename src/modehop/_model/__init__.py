"""The target, and its coordinates."""
