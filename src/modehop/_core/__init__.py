"""Typed loops over plain state structs. Nothing here is public."""
