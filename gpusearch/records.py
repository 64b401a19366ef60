"""The names under which records (named tuples and dataclasses) stand in checkpoints.

A checkpoint hashes the name and the fields of every record in a task, and stores those of the task's result.
With a stored name, a class and its fields can be renamed or moved without invalidating users' checkpoints.
The stored name and the order of the fields must not change.
"""

from collections.abc import Callable
from typing import TypeVar

RecordClass = TypeVar("RecordClass", bound=type)

_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}


def stored_as(name: str) -> Callable[[RecordClass], RecordClass]:
    """Give a record class the name that it has in checkpoints."""

    def register(record_class: RecordClass) -> RecordClass:
        # A module that is reloaded defines its classes again, which is no clash.
        if repr(_CLASSES.get(name, record_class)) != repr(record_class):
            raise TypeError(f"{name!r} is already the stored name of {_CLASSES[name].__name__}")
        _CLASSES[name], _NAMES[record_class] = record_class, name
        return record_class

    return register


def stored_name(record_class: type) -> str:
    if record_class not in _NAMES:
        raise TypeError(f"{record_class.__name__} cannot be in a checkpoint until it has @stored_as(name)")
    return _NAMES[record_class]


def class_stored_as(name: str) -> type:
    if name not in _CLASSES:
        raise ValueError(f"{name} is not a record")
    return _CLASSES[name]
