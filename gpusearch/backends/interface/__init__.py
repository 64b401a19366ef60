"""Declares each kernel, whatever back end runs it.

A module holds the declaration, the records and constants of its contract, and the host-side functions that
build its arguments or read its results. `backends/arrays.py` has the units, and the records that many share.
"""
