# This module exports C functions alone: see newton.pxd.
