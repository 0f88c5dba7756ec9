# This module exports C functions alone: see moves.pxd.
