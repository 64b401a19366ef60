"""Benchmarks: one script a question. Run them as `python -m bench.NAME`."""
