"""A genome's annotation, read from GFF3 or GTF, and where a peptide lies relative to its genes."""

import warnings
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from gpusearch.compiled import Array
from gpusearch.database.gff import ModelBuilder, Part, TranscriptModel, read_features
from gpusearch.database.sequence_names import are_other_versions, name_key, warn_of_missing
from gpusearch.database.translation import Locus
from gpusearch.errors import InputError, InputWarning
from gpusearch.spool import RecordSpool
from gpusearch.textio import PathLike, excerpt

# From the least novel to the most. A peptide gets the first class that any of its loci has.
CLASSES = ("annotated", "extension", "other_frame", "other_strand", "noncoding", "intergenic")

_NOT_CODING = -1


class Annotation:
    """Genes and coding sequences. Frames are numbered 0 to 2 on the forward strand, 3 to 5 on the reverse."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        rows: dict[str, array[int]] = defaultdict(lambda: array("q"))
        builders: dict[str, ModelBuilder] = defaultdict(ModelBuilder)
        cds_lines: dict[str, array[int]] = defaultdict(lambda: array("q"))
        for feature in read_features(path):
            name, kind, start, end, strand, phase, _ = feature
            builders[name].add(feature)
            if kind == "CDS":
                cds_lines[name].extend((start, end, _frame(start, end, strand, max(phase, 0))))
            elif kind.endswith(("gene", "RNA", "transcript")):
                rows[name].extend((start, end, _NOT_CODING))
        self._circular = {name for name, builder in builders.items() if builder.is_circular}
        self._models: RecordSpool[list[TranscriptModel]] = RecordSpool()
        self._numbers: dict[str, int] = {}
        self._counts: dict[str, int] = {}
        for name in list(builders):
            models = builders.pop(name).models()
            self._numbers[name] = self._models.append(models)
            self._counts[name] = len(models)
            rows[name].extend(_coding_rows(models, cds_lines.pop(name, array("q"))))
            for model in models:  # A GTF file need not have lines for its genes and transcripts.
                if Part.EXON in model.parts[::4]:
                    rows[name].extend((model.extent[0] + 1, model.extent[1], _NOT_CODING))
        if not any(self._counts.values()):
            raise InputError(f"{path}: holds no CDS and no exon")
        self._features = {
            name: Intervals(np.array(found).reshape(-1, 3)) for name, found in rows.items() if found
        }
        self._names_by_key = {name_key(name): name for name in self._numbers}

    def _own_name(self, name: str) -> str:
        """Return the annotation's name for a sequence of the genome, or "" if it has none."""
        return name if name in self._numbers else self._names_by_key.get(name_key(name), "")

    def models(self, name: str) -> list[TranscriptModel]:
        """Return the transcripts on a sequence of the genome, in the order of their first bases."""
        return self._models[self._numbers[own]] if (own := self._own_name(name)) else []

    def count_outside(self, names: Collection[str]) -> int:
        """Return the number of transcripts that lie on none of the genome's sequences."""
        return sum(self._counts_outside(names).values())

    def _counts_outside(self, names: Collection[str]) -> dict[str, int]:
        inside = set(map(self._own_name, names))
        return {name: count for name, count in self._counts.items() if name not in inside}

    def is_circular(self, name: str) -> bool:
        return self._own_name(name) in self._circular

    def check_names(self, names: Collection[str]) -> None:
        """Refuse an annotation of another genome, and warn if the names agree only in part."""
        if not any(map(self._own_name, names)):
            raise InputError(
                f"{self.path}: annotates none of the genome's sequences: it names "
                f"{excerpt(next(iter(self._numbers)))}, and the genome {excerpt(next(iter(names)))}"
            )
        warn_of_missing(self.path, "transcripts", self._counts_outside(names))
        if name := next((name for name in names if are_other_versions(name, self._own_name(name))), ""):
            message = (
                f"{self.path}: annotates {excerpt(self._own_name(name))}, but the genome has "
                f"{excerpt(name)}; positions may differ between versions"
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    def classify(self, peptide: Locus, open_frame: Locus) -> str:
        """Return one of CLASSES. `open_frame` is the open reading frame around the peptide, from stop to
        stop.
        """
        if (features := self._features.get(self._own_name(peptide.name))) is None:
            return "intergenic"
        own = _frame(peptide.start, peptide.end, peptide.strand, 0)
        starts, ends, frames = features.overlapping(peptide.start, peptide.end)
        if np.any((frames == own) & (starts <= peptide.start) & (ends >= peptide.end)):
            return "annotated"
        if own in features.overlapping(open_frame.start, open_frame.end)[2]:
            return "extension"
        coding = frames[frames != _NOT_CODING]
        if len(coding):
            return "other_frame" if own // 3 in coding // 3 else "other_strand"
        return "noncoding" if len(frames) else "intergenic"


class Intervals:
    """Rows of a first base, a last base and a value."""

    def __init__(self, rows: Array) -> None:
        self.starts, self.ends, self.values = np.ascontiguousarray(rows[np.argsort(rows[:, 0])].T)
        self._reach = np.maximum.accumulate(self.ends)

    def overlapping(self, start: int, end: int) -> tuple[Array, Array, Array]:
        near = np.arange(np.searchsorted(self._reach, start), np.searchsorted(self.starts, end, side="right"))
        near = near[self.ends[near] >= start]
        return self.starts[near], self.ends[near], self.values[near]


def _coding_rows(models: list[TranscriptModel], cds_lines: "array[int]") -> Iterator[int]:
    """Yield the first base, the last base and the frame of every CDS segment, in turn.

    The frames follow from whole transcripts. One with parts on both strands keeps those of its lines.
    """
    on_both_strands = set()
    for model in models:
        for start, end, phase in model.coding_segments():
            if model.strand in "+-":
                yield from (start + 1, end, _frame(start + 1, end, model.strand, phase))
            else:
                on_both_strands.add((start + 1, end))
    for at in range(0, len(cds_lines) if on_both_strands else 0, 3):
        if (cds_lines[at], cds_lines[at + 1]) in on_both_strands:
            yield from cds_lines[at : at + 3]


def _frame(start: int, end: int, strand: str, phase: int) -> int:
    return (start + phase) % 3 if strand == "+" else 3 + (end - phase) % 3
