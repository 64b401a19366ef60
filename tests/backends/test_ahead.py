from importlib import import_module

import pytest
from numba import typeof

from gpusearch.backends.ahead import compile_kernels

KERNELS = {
    "digest": "_digest",
    "exact": "_exact",
    "score": "_score",
    "extend": "_extend",
    "align": "_align",
    "shift": "_shift",
    "shift_scan": "_scan_lanes",
}


@pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")
def test_examples_compile_the_very_signatures_that_a_search_uses(sample, monkeypatch):
    seen = {}
    for name, inner in KERNELS.items():
        module = import_module(f"gpusearch.backends.cpu.{name}")
        compiled = getattr(module, inner)

        def recording(*args, name=name, compiled=compiled):
            seen.setdefault(name, set()).add(tuple(str(typeof(arg)) for arg in args))
            return compiled(*args)

        monkeypatch.setattr(module, inner, recording)
    compile_kernels(list(KERNELS))
    ahead, seen = seen, {}
    sample.search([f"[+43.0058]-{peptide}" for peptide in sample.peptides(20)], depth="homology")
    for name in KERNELS:
        assert list(seen[name]) == list(ahead[name])
