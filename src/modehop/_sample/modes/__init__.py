"""From draws and their densities to modes. `partition.find_modes` takes these steps:

1. `symmetry` tests the candidate symmetry, and folds the draws onto one copy.
2. `frame` brings them to the user's coordinates, on a common scale.
3. `cuts` cuts them into cells, wherever there may be a valley or there are two peaks.
4. `ellipsoids` fits each cell, which bends the flat cuts and can label any later draw.
5. `joins` joins neighbouring cells into modes, unless `contacts` finds a valley between them.
   `depth` measures a valley from the draws, and `laplace` from the curvature of two peaks.
6. `consensus` repeats steps 3 to 5 without some of the draws, and keeps the typical outcome.
7. `originals` says which modes are copies of one another.
"""
