import re
from importlib import import_module

import pytest

from gpusearch.backends.cuda.header import HEADER, header
from gpusearch.backends.cuda.sources import KERNELS


def test_the_kernels_constants_are_those_of_python():
    assert HEADER.read_text() == header(), "run: python -m gpusearch.backends.cuda.header"


# The constants that have no counterpart in Python. Each back end has its own ZERO.
CUDA_ONLY = {
    "dtseq": {"LETTER_BITS"},
    "scan": {"SHORT", "LONG", "COLUMN_STEP", "ZERO", "WALL"},
    "block_align": {"BAND_CELLS"},
    "protein_align": {"PRECURSOR_FIELDS"},
    "seed_reads": set(),
}


@pytest.mark.parametrize("name", CUDA_ONLY)
def test_a_kernels_own_constants_are_those_of_its_twins(name):
    """These files do not include the header, since their names mean other things there."""
    modules = (import_module(f"gpusearch.backends.{part}.{name}") for part in ("cuda", "cpu", "interface"))
    twins = {constant: value for module in modules for constant, value in vars(module).items()}
    in_python = {constant.lstrip("_"): value for constant, value in twins.items()}
    lines = "".join(re.findall(r"(?m)^constexpr .*", (KERNELS / f"{name}.cu").read_text()))
    in_cuda = {
        constant: eval(re.sub(r"u(ll)?\b", "", value), {}, in_python)
        for constant, value in re.findall(r"(\w+) = ([^,;]+)", lines)
        if constant not in CUDA_ONLY[name]
    }
    assert in_cuda and in_cuda == {constant: in_python[constant] for constant in in_cuda}
