"""The options of quantification, which a search takes too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.reporters import Reporters
from gpusearch.errors import InputError
from gpusearch.jobs.search_settings import check_number, check_path
from gpusearch.quantification.design import Design
from gpusearch.quantification.design_file import read_design
from gpusearch.quantification.impurities import read_impurities
from gpusearch.quantification.isobaric import ReporterKit
from gpusearch.quantification.labels import Ms1Labels


@dataclass
class QuantifySettings:
    design: Any = None
    impurities: Any = None
    min_purity: float = 0.5
    transfers: bool = True
    normalize: bool = True

    @classmethod
    def among(cls, *options: Mapping[str, Any]) -> "QuantifySettings":
        """Take each option from the last of these mappings in which it is not None."""
        names = [column.name for column in fields(cls)]
        return cls(**{name: one[name] for one in options for name in names if one.get(name) is not None})

    def __post_init__(self) -> None:
        self.design, self.impurities = (
            check_path("design", self.design),
            check_path("impurities", self.impurities),
        )
        check_number("min_purity", self.min_purity, 0.0, 1.0)
        for name in ("transfers", "normalize"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name}: {getattr(self, name)!r} is neither true nor false")


@dataclass(frozen=True, eq=False)
class QuantifyPlan:
    """The design and the labels of an experiment, checked against each other."""

    design: Design
    labels: Ms1Labels
    kit: ReporterKit | None

    @classmethod
    def of(
        cls, settings: QuantifySettings, files: Sequence[str], fixed: Sequence[Modification],
        variable: Sequence[Modification], reporters: Reporters | None,
    ) -> "QuantifyPlan":  # fmt: skip
        rows = read_design(settings.design, files) if settings.design else None
        impurities = read_impurities(settings.impurities) if settings.impurities else None
        if reporters is None:
            if impurities:
                raise InputError(
                    f"{settings.impurities}: is for TMT or iTRAQ, but the search has no such tag"
                )
            labels = Ms1Labels.of(fixed, variable)
            return cls(Design.of(rows, files, labels.channels), labels, None)
        is_named = any(row.channel for row in rows or ())
        design = Design.of(rows, files, list(impurities if impurities and not is_named else reporters.mz))
        return cls(design, Ms1Labels.of((), ()), ReporterKit.of(reporters, design.channels, impurities))
