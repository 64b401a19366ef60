"""Each implementation has the signature that its kernel declares."""

import pkgutil
import subprocess
import sys
from importlib import import_module
from inspect import signature

import pytest

from gpusearch.backends import CpuBackend, interface
from gpusearch.backends.cuda.made_up import MadeUp
from gpusearch.backends.cuda.sources import kernel_names
from gpusearch.backends.cuda.twins import identical
from gpusearch.backends.interface.score import site_features
from gpusearch.backends.kernel import HostKernel, Kernel

MODULES = [f"{interface.__name__}.{module.name}" for module in pkgutil.iter_modules(interface.__path__)]
KERNELS = {
    value.name: value
    for module in MODULES
    for value in vars(import_module(module)).values()
    if isinstance(value, Kernel)
}


def test_the_declared_kernels_are_those_with_a_cuda_source():
    on_device = [name for name, kernel in KERNELS.items() if not isinstance(kernel, HostKernel)]
    assert sorted(on_device) == kernel_names()


@pytest.mark.parametrize("name", KERNELS)
def test_implementations_have_the_declared_signature(name):
    kernel = KERNELS[name]
    declared = signature(kernel.declaration)
    assert kernel.__doc__
    assert signature(kernel.implementation("cpu")) == declared
    if not isinstance(kernel, HostKernel):
        launcher = signature(kernel.implementation("cuda"))
        device, *parameters = launcher.parameters.values()
        assert device.name == "device"
        assert launcher.replace(parameters=parameters) == declared


def test_every_back_end_runs_a_host_kernel(backend):
    case = MadeUp(3)
    args = case.ions, case.shapes, case.queries, case.pairs(2)
    assert identical(backend.run(site_features, *args), CpuBackend().run(site_features, *args))


def test_importing_the_interface_loads_no_implementation():
    code = f"import sys, {', '.join(MODULES)}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "gpusearch.backends.interface.exact" in loaded
    assert "backends.cpu" not in loaded and "backends.cuda" not in loaded
