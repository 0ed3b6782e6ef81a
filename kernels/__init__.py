"""Kernel sources, shipped as data so that CuPy can compile them at run time."""
