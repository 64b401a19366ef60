"""Declares a kernel apart from its implementations, which are found by name when they are first needed."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, Generic, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Kernel(Generic[Arguments, Result]):
    """Decorates a function of `backends/interface/` that has a signature, a docstring and no body.

    A kernel cannot be called. Pass it to `Backend.run`, which has the declared signature.
    """

    def __init__(self, declaration: Callable[Arguments, Result]) -> None:
        self.declaration = declaration
        self.name = declaration.__name__
        self.module = declaration.__module__.rpartition(".")[2]
        self.__doc__ = declaration.__doc__

    def __repr__(self) -> str:
        return f"<kernel {self.name}>"

    def implementation(self, package: str) -> Callable[..., Result]:
        """Return the function of the same name, from the module of the same name in `backends/PACKAGE/`."""
        return getattr(import_module(f"gpusearch.backends.{package}.{self.module}"), self.name)


class HostKernel(Kernel[Arguments, Result]):
    """A kernel with no CUDA implementation: every back end runs the CPU's."""


def kernel_named(name: str) -> Kernel[..., Any]:
    return getattr(import_module(f"gpusearch.backends.interface.{name}"), name)
