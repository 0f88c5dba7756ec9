# This module exports C functions alone: see hooks.pxd.
