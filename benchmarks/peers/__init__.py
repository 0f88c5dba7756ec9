"""Other samplers, on the same cases."""
