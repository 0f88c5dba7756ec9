"""Pure-NumPy versions of the kernels and samplers: the tests' oracle and the speed baseline."""
