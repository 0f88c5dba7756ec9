"""What takes several runs: comparing models, and calibrating one on simulated data."""
