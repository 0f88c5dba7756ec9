# This module exports C functions alone: see paths.pxd.
