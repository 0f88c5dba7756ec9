"""The two fitters, which own the reference while it is learnt, and the contract that they meet."""
