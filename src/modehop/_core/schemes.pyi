# This module exports C functions alone: see schemes.pxd.
