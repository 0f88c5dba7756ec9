"""Import this before NumPy, so that a script's BLAS keeps to one core."""

import os

os.environ["OMP_NUM_THREADS"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"
