"""Hashes a task, and turns a task's result into arrays and JSON and back. Nothing is pickled."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gpusearch.compiled import Array
from gpusearch.records import class_stored_as, stored_name

_SCALARS = (bool, int, float, str, type(None))
_SEQUENCES = {"tuple": tuple, "list": list}


def checksum(*values: Any) -> str:
    """Return the SHA-256 of plain data: arrays, scalars, and the containers and records that hold them."""
    digest = hashlib.sha256()
    _feed(digest, values)
    return digest.hexdigest()


def serialize(value: Any, arrays: dict[str, Array]) -> Any:
    """Return a description of the value that JSON can hold, and add the value's arrays to `arrays`."""
    if isinstance(value, np.ndarray | np.generic):
        arrays[name := f"array_{len(arrays)}"] = np.asarray(value)
        return {"array": name}
    if isinstance(value, _SCALARS):
        return value
    items = [serialize(item, arrays) for item in _items(value)]
    # Format 1 has the key "module", but only "type" is read, so that a class can move.
    return {"module": type(value).__module__, "type": _type_name(value), "items": items}


def deserialize(description: Any, arrays: Any) -> Any:
    """Reverse `serialize`. Whatever a file asks for, only tuples, lists and our own records are built."""
    if not isinstance(description, dict):
        return description
    if "array" in description:
        return arrays[description["array"]][()]
    name, items = description["type"], [deserialize(item, arrays) for item in description["items"]]
    return _SEQUENCES[name](items) if name in _SEQUENCES else class_stored_as(name)(*items)


def _type_name(value: Any) -> str:
    is_record = is_dataclass(value) or (isinstance(value, tuple) and type(value) is not tuple)
    return stored_name(type(value)) if is_record else type(value).__name__


def _items(value: Any) -> list[Any]:
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, tuple | list):
        return list(value)
    raise TypeError(f"{type(value).__name__} is not plain data")


def _feed(digest: Any, value: Any) -> None:
    digest.update(f"<{_type_name(value)}".encode())
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        digest.update(f"{value.dtype}{value.shape}".encode())
        digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    elif isinstance(value, np.ndarray):
        digest.update(repr(value.tolist()).encode())
    elif isinstance(value, (*_SCALARS, bytes, range, np.generic)):
        digest.update(repr(value).encode())
    else:
        for item in value.items() if isinstance(value, dict) else _items(value):
            _feed(digest, item)
    digest.update(b">")
