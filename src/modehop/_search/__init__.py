"""Finding modes: scanning, climbing, curvature, and where to look next."""
