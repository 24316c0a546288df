"""Sparse grids, their axes and their Gram matrices. Nothing here knows of circuits or samples."""
