"""Running a sampler: its density, its state, and the loop that saves and stops it."""
