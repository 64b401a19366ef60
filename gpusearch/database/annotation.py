"""A genome's annotation, read from GFF3, and where a peptide lies relative to its genes."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from urllib.parse import unquote

import numpy as np

from gpusearch.compiled import Array
from gpusearch.database.translation import Locus
from gpusearch.errors import InputError
from gpusearch.textio import PathLike, excerpt, text_blocks

# From the least novel to the most. A peptide gets the first class that any of its loci has.
CLASSES = ("annotated", "extension", "other_frame", "other_strand", "noncoding", "intergenic")

_COLUMNS = 9
_NOT_CODING = -1


class Annotation:
    """Genes and coding sequences. Frames are numbered 0 to 2 on the forward strand, 3 to 5 on the reverse."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        rows = defaultdict(list)
        for name, *feature in _features(path):
            rows[name].append(feature)
        self._features = {name: _Intervals(np.array(found, np.int64)) for name, found in rows.items()}
        if not any((found.frames != _NOT_CODING).any() for found in self._features.values()):
            raise InputError(f"{path}: holds no CDS feature")

    def check_names(self, names: Collection[str]) -> None:
        if self._features.keys().isdisjoint(names):
            raise InputError(
                f"{self._path}: annotates none of the genome's sequences: it names "
                f"{excerpt(next(iter(self._features)))}, and the genome {excerpt(next(iter(names)))}"
            )

    def classify(self, peptide: Locus, open_frame: Locus) -> str:
        """Return one of CLASSES. `open_frame` is the open reading frame around the peptide, from stop to
        stop.
        """
        if peptide.name not in self._features:
            return "intergenic"
        features = self._features[peptide.name]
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


class _Intervals:
    def __init__(self, rows: Array) -> None:
        self.starts, self.ends, self.frames = np.ascontiguousarray(rows[np.argsort(rows[:, 0])].T)
        self._reach = np.maximum.accumulate(self.ends)

    def overlapping(self, start: int, end: int) -> tuple[Array, Array, Array]:
        near = np.arange(np.searchsorted(self._reach, start), np.searchsorted(self.starts, end, side="right"))
        near = near[self.ends[near] >= start]
        return self.starts[near], self.ends[near], self.frames[near]


def _frame(start: int, end: int, strand: str, phase: int) -> int:
    return (start + phase) % 3 if strand == "+" else 3 + (end - phase) % 3


def _features(path: PathLike) -> Iterator[tuple[str, int, int, int]]:
    """(sequence, start, end, frame) for each CDS, gene and transcript."""
    lines = (line for block in text_blocks(path) for line in block.decode().split("\n")[:-1])
    for number, line in enumerate(lines, 1):
        if line.startswith(("##FASTA", ">")):
            return
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        fields = line.split("\t") if "\t" in line else line.split(maxsplit=_COLUMNS - 1)
        if len(fields) < _COLUMNS - 1:
            raise InputError(f"{path}: line {number}: is not GFF3: {excerpt(line)} lacks its nine columns")
        name, _, kind, start, end, _, strand, phase = (field.strip() for field in fields[: _COLUMNS - 1])
        if not all(text.isdecimal() and len(text) < 16 for text in (start, end)) or int(start) > int(end):
            span = f"{excerpt(start)} to {excerpt(end)}"
            raise InputError(f"{path}: line {number}: {span} is not a range of bases")
        if kind == "CDS":
            if strand not in ("+", "-") or phase not in (".", "0", "1", "2"):
                raise InputError(
                    f"{path}: line {number}: a CDS needs a strand, + or -, and a phase of 0 to 2"
                )
            frame = _frame(int(start), int(end), strand, int(phase.replace(".", "0")))
            yield unquote(name), int(start), int(end), frame
        elif kind.endswith(("gene", "RNA", "transcript")):
            yield unquote(name), int(start), int(end), _NOT_CODING
