"""Posteriors with known answers. ``sets`` names them, and ``judge`` says when a run is right."""
