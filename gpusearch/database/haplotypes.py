"""A transcript's protein with some of the sample's variants, and the windows that cover all combinations."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gpusearch.database.edits import TranscriptEdit, shared_prefix
from gpusearch.database.genetic_codes import start_codons
from gpusearch.database.transcripts import ATG, Transcript, translate
from gpusearch.database.vcf import HOMOZYGOUS, NO_GENOTYPE
from gpusearch.database.windows import Window, WindowCutter

MOST_COMBINATIONS = 128  # of one variant with those that follow it within a peptide
_COMBINATIONS_IN_TRANSCRIPT = 8192  # lowers that bound in a transcript with more than 64 variants
MOST_READING_FRAMES = 64  # of one transcript, from its frameshifts, lost stops and changed starts
_MOST_WHOLE_PROTEINS = 32  # with one variant each; a transcript with more variants gets windows

Edits = tuple[TranscriptEdit, ...]


class Haplotype(NamedTuple):
    edits: Edits  # ascending
    new_start: TranscriptEdit | None  # the edit that makes the start codon that is used
    start: int  # of the first codon, in the edited transcript
    protein: Window

    @classmethod
    def of(cls, transcript: Transcript, edits: Edits, new_start: TranscriptEdit | None = None) -> "Haplotype":
        cds = transcript.coding
        pieces: list[bytes] = []
        done = 0
        for edit in edits:
            pieces += (transcript.bases[done : edit.start], edit.bases)
            done = edit.end
        bases = b"".join([*pieces, transcript.bases[done:]])
        start = _gained_start(bases, edits, new_start) if new_start in edits and new_start else -1
        if start < 0:
            new_start, start = None, _annotated_start(transcript, bases, edits)
        end = len(bases) if cds.has_stop else edited_position(edits, cds.end)
        residues = bytearray(translate(bases[start:end], transcript.genetic_code))
        for position, letter in cds.recoded:
            at = edited_position(edits, position)
            is_intact = bases[at : at + 3] == transcript.bases[position : position + 3]
            if is_intact and start <= at <= end - 3 and (at - start) % 3 == 0:
                residues[(at - start) // 3] = letter
        if cds.has_start and residues:
            residues[0] = ord("M")
        protein, stop, _ = bytes(residues).partition(b"*")
        is_cut_short = not stop and (cds.has_stop or cds.is_cut_short)
        return cls(edits, new_start, start, Window(protein, 0, not cds.has_start, is_cut_short))

    def reference_span(self, offset: int, length: int) -> tuple[int, int]:
        """Return the positions in the reference transcript from which some residues are translated."""
        first = self.start + 3 * offset
        return self._unedited(first), self._unedited(first + 3 * length - 1) + 1

    def _unedited(self, position: int) -> int:
        """Convert a position in the edited transcript. An inserted base gets the place of its edit."""
        for edit in self.edits:
            if position < edit.start + len(edit.bases):
                return min(position, max(edit.end - 1, edit.start))
            position -= edit.shift
        return position

    @property
    def extent(self) -> tuple[int, int]:
        """The positions in the reference transcript from the start codon to the stop codon."""
        return self.reference_span(0, len(self.protein.residues) + 1)


def edited_position(edits: Edits, position: int) -> int:
    """Convert a position in the reference transcript. A deleted base gets the place of its edit."""
    shift = 0
    for edit in edits:
        if position < edit.end:
            return min(position, edit.start + len(edit.bases)) + shift
        shift += edit.shift
    return position + shift


def differing_stretch(new: bytes, old: bytes) -> tuple[int, int]:
    """Return the stretch of `new` that is left without the start and the end that it shares with `old`."""
    first = shared_prefix(new, old)
    return first, len(new) - shared_prefix(new[first:][::-1], old[first:][::-1])


def _gained_start(bases: bytes, edits: Edits, edit: TranscriptEdit) -> int:
    first = edit.start + sum(earlier.shift for earlier in edits if earlier < edit)
    return bases.find(ATG, max(first - 2, 0), first + len(edit.bases) + 2)


def _annotated_start(transcript: Transcript, bases: bytes, edits: Edits) -> int:
    """Return the annotated start or, if that is lost, the next ATG in the annotated frame."""
    cds = transcript.coding
    start = edited_position(edits, cds.start)
    damage = [edit for edit in edits if edit.overlaps(cds.start, cds.start + 3)]
    if not damage or not cds.has_start:
        return start
    # The standard code's other start codons are too weak to take the place of an ATG.
    codons = {ATG} if transcript.genetic_code == 1 else start_codons(transcript.genetic_code)
    for at in (edited_position(edits, cds.start + 3) - 3, start):
        if at >= 0 and bases[at : at + 3] in codons:
            return at
    for position in range(damage[-1].end + (cds.start - damage[-1].end) % 3, cds.end, 3):
        if bases.startswith(ATG, at := edited_position(edits, position)):
            return at
    return len(bases)


def compatible(edits: Iterable[TranscriptEdit]) -> Edits:
    """Return the edits in order, without those that an earlier one in the argument excludes."""
    kept: list[TranscriptEdit] = []
    for edit in edits:
        if not any(map(edit.excludes, kept)):
            kept.append(edit)
    return tuple(sorted(kept))


class HaplotypeWindow(NamedTuple):
    window: Window
    haplotype: Haplotype
    variant: TranscriptEdit  # the one that the window lies around


class VariantCombiner:
    """Finds the windows of one transcript.

    Each variant is tried with every combination of those that follow it within one peptide, together with
    all that are homozygous or phased with them. A variant that changes the reading frame, the start or the
    stop becomes the background against which all later ones are tried again.
    """

    def __init__(self, transcript: Transcript, edits: list[TranscriptEdit], cutter: WindowCutter) -> None:
        self.bounded: list[str] = []  # the variants at which combinations were left out
        self._transcript, self._edits, self._cutter = transcript, edits, cutter
        self._linked = [edit for edit in edits if edit.phase_set or edit.copies == HOMOZYGOUS]
        self._most_combinations = min(max(_COMBINATIONS_IN_TRANSCRIPT // len(edits), 2), MOST_COMBINATIONS)
        self._translated: dict[tuple[Edits, TranscriptEdit | None], Haplotype] = {}
        self._reference = self._exactly((), None)

    def windows(self) -> Iterator[HaplotypeWindow]:
        backgrounds: deque[tuple[Edits, TranscriptEdit | None, int]] = deque([((), None, 0)])
        frames = 1
        while backgrounds:
            background, new_start, first = backgrounds.popleft()
            base = self._with_linked(background, new_start)
            low, high = base.extent
            for index, edit in enumerate(self._edits[first:], first):
                makes_start = not background and self._makes_start(edit)
                if (
                    not makes_start
                    and not edit.overlaps(low, high)
                    and not self._removes_start(edit, background)
                ):
                    continue
                if any(map(edit.excludes, background)):
                    continue
                chosen, start = (*background, edit), edit if makes_start else new_start
                yield from self._windows_around(chosen, start, index)
                alone = self._with_linked(chosen, start)
                is_reread = edit.shift % 3 or alone.extent[0] != low or alone.extent[1] > high
                if is_reread and alone != base and index + 1 < len(self._edits):
                    if (frames := frames + 1) > MOST_READING_FRAMES:
                        self.bounded.append(edit.label)
                    else:
                        backgrounds.append((chosen, start, index + 1))

    def whole_proteins(self) -> Iterator[Haplotype]:
        """Yield the changed protein of each chromosome copy, with unphased alleles in the order of GT.

        Alleles with no genotype may come from different people, so each is also applied alone.
        """
        copies = range(max(edit.copies.bit_length() for edit in self._edits))
        choices = [[edit for edit in self._edits if edit.copies >> copy & 1] for copy in copies]
        ungenotyped = [edit for edit in self._edits if edit.copies == NO_GENOTYPE]
        if len(ungenotyped) <= _MOST_WHOLE_PROTEINS:
            choices += ([edit for edit in ungenotyped if edit.label == one.label] for one in ungenotyped)
        taken = {self._reference.protein.residues, b""}
        for choice in [*choices, ungenotyped]:
            haplotype = self._exactly(compatible(choice), None)
            if haplotype.protein.residues not in taken:
                taken.add(haplotype.protein.residues)
                yield haplotype

    def _windows_around(
        self, chosen: Edits, new_start: TranscriptEdit | None, index: int
    ) -> Iterator[HaplotypeWindow]:
        variant = self._edits[index]
        for haplotype in self._combinations(chosen, new_start, index):
            others = tuple(edit for edit in haplotype.edits if edit != variant)
            new, old = haplotype.protein, self._exactly(others, new_start).protein
            if new.residues and new.residues != old.residues:
                window = self._cutter.window(new, *differing_stretch(new.residues, old.residues))
                if not window.is_part_of(self._reference.protein.residues):
                    yield HaplotypeWindow(window, haplotype, variant)

    def _combinations(
        self, chosen: Edits, new_start: TranscriptEdit | None, index: int
    ) -> Iterator[Haplotype]:
        """Yield the smallest combinations first. If they are too many, the largest comes last."""
        variant, reach = self._edits[index], 3 * self._cutter.flank
        waiting, count = deque([(chosen, index)]), 1
        is_bounded = False
        while waiting:
            combination, last = waiting.popleft()
            yield (haplotype := self._with_linked(combination, new_start))
            limit = edited_position(haplotype.edits, variant.end) + reach
            for later, edit in enumerate(self._edits[last + 1 :], last + 1):
                if edited_position(haplotype.edits, edit.start) > limit:
                    break
                if edit in haplotype.edits or any(map(edit.excludes, combination)):
                    continue
                larger = (*combination, edit)
                is_silent = self._with_linked(larger, new_start).protein == haplotype.protein
                if is_silent and not self._may_share_codon(later):
                    continue
                if count == self._most_combinations:
                    is_bounded = True
                    break
                waiting.append((larger, later))
                count += 1
        if is_bounded:
            self.bounded.append(variant.label)
            near = (edit for edit in self._edits[index + 1 :] if edit.start <= variant.end + reach)
            yield self._with_linked(compatible([*chosen, *near]), new_start)

    def _may_share_codon(self, index: int) -> bool:
        return index + 1 < len(self._edits) and self._edits[index + 1].start < self._edits[index].end + 2

    def _makes_start(self, edit: TranscriptEdit) -> bool:
        """Whether an edit makes an ATG in the 5' UTR."""
        cds = self._transcript.coding
        if not cds.has_start or edit.end > cds.start:
            return False
        bases, first = self._transcript.bases, max(edit.start - 2, 0)
        edited = bases[first : edit.start] + edit.bases + bases[edit.end : edit.end + 2]
        return ATG in edited and ATG not in bases[first : edit.end + 2]

    def _removes_start(self, edit: TranscriptEdit, background: Edits) -> bool:
        return not background and edit.overlaps(self._reference.start, self._reference.start + 3)

    def _with_linked(self, chosen: Edits, new_start: TranscriptEdit | None) -> Haplotype:
        """Add the homozygous variants and those that are phased with the chosen ones."""
        phased = [edit for edit in chosen if edit.phase_set and edit.copies != HOMOZYGOUS]
        linked: list[TranscriptEdit] = []
        for edit in self._linked:
            is_linked = edit.copies == HOMOZYGOUS or any(one.implies(edit) for one in phased)
            if is_linked and not any(map(edit.excludes, (*chosen, *linked[-1:]))):
                linked.append(edit)
        return self._exactly(tuple(sorted([*chosen, *linked])), new_start)

    def _exactly(self, edits: Edits, new_start: TranscriptEdit | None) -> Haplotype:
        if (haplotype := self._translated.get((edits, new_start))) is None:
            if len(self._translated) > 20 * MOST_COMBINATIONS:
                self._translated.clear()
            haplotype = self._translated[edits, new_start] = Haplotype.of(self._transcript, edits, new_start)
        return haplotype
