"""Plain data as bytes: a hash of a task, and a part as arrays with a description in JSON. No pickles."""

import hashlib
import sys
from dataclasses import fields, is_dataclass
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from gpusearch.compiled import Array

_SCALARS = (bool, int, float, str, type(None))


def checksum(*values: Any) -> str:
    digest = hashlib.sha256()
    _feed(digest, values)
    return digest.hexdigest()


def take_apart(value: Any, arrays: dict[str, Array]) -> Any:
    """What JSON can hold of the value. Its arrays are added to `arrays`."""
    if isinstance(value, np.ndarray | np.generic):
        arrays[name := f"array_{len(arrays)}"] = np.asarray(value)
        return {"array": name}
    if isinstance(value, _SCALARS):
        return value
    items = [take_apart(item, arrays) for item in _items(value)]
    return {"module": type(value).__module__, "type": type(value).__name__, "items": items}


def put_together(description: Any, arrays: Any) -> Any:
    """The reverse. Only tuples, lists and the package's own records are built, whatever a file asks for."""
    if not isinstance(description, dict):
        return description
    if "array" in description:
        return arrays[description["array"]][()]
    items = [put_together(item, arrays) for item in description["items"]]
    module, name = description["module"], description["type"]
    if module == "builtins":
        return {"tuple": tuple, "list": list}[name](items)
    kind: Any = getattr(sys.modules[module], name) if module.startswith("gpusearch.") else None
    if not (isinstance(kind, type) and kind.__module__ == module) or not (
        issubclass(kind, tuple) or is_dataclass(kind)
    ):
        raise ValueError(f"{module}.{name} is not a record")
    return kind(*items)


def _items(value: Any) -> list[Any]:
    if is_dataclass(value):
        return [getattr(value, column.name) for column in fields(value)]
    if isinstance(value, tuple | list):
        return list(value)
    raise TypeError(f"{type(value).__name__} is not plain data")


def _feed(digest: Any, value: Any) -> None:
    digest.update(f"<{type(value).__name__}".encode())
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        digest.update(f"{value.dtype}{value.shape}".encode())
        digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    elif isinstance(value, np.ndarray):
        digest.update(repr(value.tolist()).encode())
    elif isinstance(value, (*_SCALARS, bytes, range, np.generic)):
        digest.update(repr(value).encode())
    elif isinstance(value, FunctionType) and "<" not in value.__qualname__:
        digest.update(value.__qualname__.encode())
    elif isinstance(value, partial):
        _feed(digest, (value.func, value.args, value.keywords))
    else:
        for item in value.items() if isinstance(value, dict) else _items(value):
            _feed(digest, item)
    digest.update(b">")
