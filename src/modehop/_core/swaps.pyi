# This module exports C functions alone: see swaps.pxd.
