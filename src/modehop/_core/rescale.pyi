# This module exports C functions alone: see rescale.pxd.
