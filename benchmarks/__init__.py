"""Benchmarks of modehop. README.md has the layout and the commands."""
