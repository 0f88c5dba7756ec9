"""Timings, and the use of pools and memory."""
