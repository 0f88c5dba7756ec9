# This module exports C functions alone: see arrays.pxd.
