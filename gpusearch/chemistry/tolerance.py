"""A mass tolerance that carries its unit."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from gpusearch.errors import InputError

_HIGH_RESOLUTION_DA = 0.15


@dataclass(frozen=True)
class Tolerance:
    """Plus or minus `value`.

    >>> Tolerance.parse("20 ppm").da_at(1000.0)
    0.02
    """

    value: float
    unit: Literal["ppm", "Da"]

    @classmethod
    def parse(cls, text: "str | Tolerance", setting: str = "tolerance") -> "Tolerance":
        if isinstance(text, Tolerance):
            return text
        found = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(ppm|da|th|mmu)", str(text).strip().lower())
        if not found:
            raise InputError(f"{setting}: {text!r} needs a number and a unit, such as 20ppm or 0.02Da")
        value = float(found[1]) / (1000 if found[2] == "mmu" else 1)
        if value == 0:
            raise InputError(f"{setting}: {text!r} must be above zero")
        return cls(value, "ppm" if found[2] == "ppm" else "Da")

    @property
    def da(self) -> float:
        return self.value if self.unit == "Da" else 0.0

    @property
    def ppm(self) -> float:
        return self.value if self.unit == "ppm" else 0.0

    def da_at(self, mass_da: Any) -> Any:
        """Return the half width in Da at a mass, or at each mass of an array."""
        return self.da + mass_da * self.ppm / 1e6

    @property
    def is_high_resolution(self) -> bool:
        return bool(self.da_at(1000.0) <= _HIGH_RESOLUTION_DA)

    def __str__(self) -> str:
        return f"{self.value:f}".rstrip("0").rstrip(".") + self.unit
