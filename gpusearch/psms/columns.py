"""Tables whose columns are declared, with a type and a description for each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pyarrow as pa

from gpusearch.compiled import Array

ArrowArray: TypeAlias = pa.Array


def column(kind: Any, description: str) -> Any:
    """Declare a column. A NumPy type makes it a NumPy array, and an Arrow type an Arrow array."""
    return field(metadata={"kind": kind, "description": description})


@dataclass(frozen=True, eq=False, kw_only=True)
class ColumnTable:
    """Subclasses declare their fields with `column`. No column has a default, so a missing one is an error.

    Values are converted to the declared type, unless that would turn fractions into whole numbers. A single
    value stands for a column that holds it in every row.
    """

    def __post_init__(self) -> None:
        given = self.columns()
        lengths = {len(values) for values in given.values() if not _is_single(values)}
        if len(lengths) != 1:
            raise ValueError(f"{type(self).__name__}: the columns have the lengths {sorted(lengths)}")
        for declared in fields(self):
            converted = _converted(given[declared.name], declared.metadata["kind"], max(lengths))
            object.__setattr__(self, declared.name, converted)

    @classmethod
    def of(cls, *tables: "ColumnTable", **columns: Any) -> Self:
        """Gather the declared columns from `columns` and from other tables that have the same rows."""
        names = {declared.name for declared in fields(cls)}
        shared = {
            name: values for table in tables for name, values in table.columns().items() if name in names
        }
        return cls(**shared | columns)

    @classmethod
    def concatenate(cls, tables: Sequence[Self]) -> Self:
        if len(tables) < 2:
            return tables[0] if tables else cls(**{declared.name: [] for declared in fields(cls)})
        joined = {}
        for name, first in tables[0].columns().items():
            join = np.concatenate if isinstance(first, np.ndarray) else pa.concat_arrays
            joined[name] = join([getattr(table, name) for table in tables])
        return cls(**joined)

    @classmethod
    def from_arrow(cls, table: pa.Table) -> Self:
        return cls(**{declared.name: table[declared.name].combine_chunks() for declared in fields(cls)})

    def to_arrow(self) -> pa.Table:
        return pa.table(self.columns())

    def columns(self) -> dict[str, Any]:
        return {declared.name: getattr(self, declared.name) for declared in fields(self)}

    def take(self, rows: Array) -> Self:
        """Return the rows that these indices, or this mask, select."""
        rows = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        if len(rows) == len(self) and np.array_equal(rows, np.arange(len(self))):
            return self
        return replace(self, **{name: values.take(rows) for name, values in self.columns().items()})

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))


def _is_single(values: Any) -> bool:
    return isinstance(values, str | bytes | int | float | np.generic | pa.Scalar)


def _converted(values: Any, kind: Any, length: int) -> Any:
    if isinstance(kind, pa.DataType):
        if _is_single(values):
            single = pa.array([values.as_py() if isinstance(values, pa.Scalar) else values], kind)
            return single.take(np.zeros(length, np.int32))
        return values.cast(kind) if isinstance(values, pa.Array) else pa.array(values, kind)
    array = np.full(length, values) if _is_single(values) else np.asarray(values)
    return array.astype(kind, casting="same_kind" if length else "unsafe", copy=False)
