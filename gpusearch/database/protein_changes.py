"""Tells which variants a peptide of a haplotype needs, and names their changes to the reference protein."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from gpusearch.database.haplotypes import Edits, Haplotype, differing_stretch
from gpusearch.database.peff import change_name
from gpusearch.database.peptide_origin import ProteinChange
from gpusearch.database.transcripts import Transcript
from gpusearch.database.windows import WindowCutter

_REREAD = ("frameshift", "stop_lost", "start_gained")  # their residues have no counterpart in the reference


class PeptideChanges(NamedTuple):
    changes: tuple[ProteinChange, ...]
    reference_peptide: str


def peptide_changes(
    transcript: Transcript, haplotype: Haplotype, offset: int, length: int, cutter: WindowCutter
) -> PeptideChanges:
    """A variant is needed if the protein without it lacks the peptide, or one of its cleavage sites."""
    peptide = haplotype.protein.residues[offset : offset + length]
    sites = [end for end in (0, length) if cutter.can_end(haplotype.protein, offset + end)]

    def places(other: Haplotype) -> Iterator[int]:
        at = -1
        while (at := other.protein.residues.find(peptide, at + 1)) >= 0:
            if all(cutter.can_end(other.protein, at + end) for end in sites):
                yield at

    def holds_peptide(other: Haplotype) -> bool:
        return next(places(other), None) is not None

    reference = Haplotype.of(transcript, ())
    if holds_peptide(reference):
        return PeptideChanges((), "")
    # Two frameshifts upstream that cancel each other can only be dropped together.
    first, last = haplotype.reference_span(offset, length)
    near = tuple(edit for edit in haplotype.edits if edit.overlaps(first - 3, last + 3))
    if not holds_peptide(needed := Haplotype.of(transcript, near, haplotype.new_start)):
        needed = haplotype
    needed = _fewest_edits(transcript, needed, holds_peptide)
    at = min(places(needed), key=lambda place: abs(needed.reference_span(place, length)[0] - first))
    changes = tuple(
        change._replace(residues=tuple(index - at for index in change.residues if at <= index < at + length))
        for change in _changes(transcript, needed, reference)
    )
    span = needed.reference_span(at, length)
    return PeptideChanges(changes, _reference_peptide(reference, span, changes, cutter))


def protein_changes(transcript: Transcript, haplotype: Haplotype, residues: bytes) -> list[ProteinChange]:
    """Return the changes that a haplotype's whole protein, or a window of it, shows or needs."""
    is_whole = residues == haplotype.protein.residues
    ends_protein = haplotype.protein.residues.endswith(residues)
    starts_protein = haplotype.protein.residues.startswith(residues)

    def is_enough(other: Haplotype) -> bool:
        protein = other.protein.residues
        if is_whole:
            return protein == residues
        if ends_protein:
            return protein.endswith(residues)
        return protein.startswith(residues) if starts_protein else residues in protein

    needed = _fewest_edits(transcript, haplotype, is_enough)
    return list(_changes(transcript, needed, Haplotype.of(transcript, ())))


def _fewest_edits(
    transcript: Transcript, haplotype: Haplotype, is_enough: Callable[[Haplotype], bool]
) -> Haplotype:
    for dropped in haplotype.edits[::-1]:
        others = tuple(edit for edit in haplotype.edits if edit != dropped)
        if is_enough(without := Haplotype.of(transcript, others, haplotype.new_start)):
            haplotype = without
    return haplotype


def _changes(transcript: Transcript, haplotype: Haplotype, reference: Haplotype) -> Iterator[ProteinChange]:
    """Yield the changes, with `residues` counted in the haplotype's protein."""
    gained = 0  # residues, by the earlier changes
    group: Edits = ()
    for edit, following in zip(haplotype.edits, [*haplotype.edits[1:], None], strict=False):
        group += (edit,)
        alone = Haplotype.of(transcript, group, haplotype.new_start)
        if following and (
            (following.start - reference.start) // 3 <= (edit.end - 1 - reference.start) // 3
            or sum(one.shift for one in group if one.end > reference.start) % 3
            or alone.extent[1] > reference.extent[1] + 2
            or (alone.new_start and not _is_extension(alone, reference))
            or following.start < reference.start
        ):
            continue
        if alone.protein.residues != reference.protein.residues:
            name, consequence, position, residues = _describe(alone, reference)
            labels = tuple(one.label for one in group)
            yield ProteinChange(
                name, consequence, labels, position + 1, tuple(at + gained for at in residues)
            )
        gained += len(alone.protein.residues) - len(reference.protein.residues)
        group = ()


def _is_extension(haplotype: Haplotype, reference: Haplotype) -> bool:
    return haplotype.protein.residues.endswith(reference.protein.residues)


def _describe(haplotype: Haplotype, reference: Haplotype) -> tuple[str, str, int, list[int]]:
    """Return a change's name after HGVS, its consequence, its reference position and its new residues."""
    new, old = haplotype.protein.residues, reference.protein.residues
    if haplotype.new_start:
        if _is_extension(haplotype, reference):
            return f"M1ext{len(old) - len(new)}", "start_gained", 0, list(range(len(new) - len(old)))
        return f"uORF{haplotype.extent[0] - reference.start}", "start_gained", 0, list(range(len(new)))
    if haplotype.extent[0] >= reference.start + 3 and not reference.protein.open_start:
        return "M1?", "start_lost", 0, []
    first, last = differing_stretch(new, old)
    tail = list(range(first, len(new)))
    if first == len(old):
        return f"*{first + 1}{chr(new[first])}ext", "stop_lost", first, tail
    shift = sum(edit.shift for edit in haplotype.edits if edit.end > reference.start)
    replaced = f"{chr(old[first])}{first + 1}"
    if not tail and (shift % 3 or len(new) < len(old) + shift // 3):
        return f"{replaced}*", "frameshift" if shift % 3 else "stop_gained", first, []
    if shift % 3:
        return f"{replaced}fs", "frameshift", first, tail
    if len(new) < len(old) + shift // 3:
        return f"{replaced}delins{new[first:].decode()}*", "stop_gained", first, tail
    if len(new) > len(old) + shift // 3:
        return f"{replaced}{chr(new[first])}ext", "stop_lost", first, tail
    added, old_last = new[first:last].decode(), last + len(old) - len(new)
    if old_last == first:
        before = f"{chr(old[first - 1])}{first}_" if first else ""
        return f"{before}{replaced}ins{added}", "inframe_insertion", first, list(range(first, last))
    name = change_name(old, first, old_last, added)
    if len(new) == len(old):
        return name, "missense", first, [at for at in range(first, last) if new[at] != old[at]]
    consequence = "inframe_insertion" if len(new) > len(old) else "inframe_deletion"
    return name, consequence, first, list(range(first, last)) or [first - 1, first]


def _reference_peptide(
    reference: Haplotype, span: tuple[int, int], changes: tuple[ProteinChange, ...], cutter: WindowCutter
) -> str:
    """In a shifted frame or beyond the stop, it is the peptide at which the two proteins part."""
    residues = reference.protein.residues
    first, last = (span[0] - reference.start) // 3, (span[1] - reference.start + 2) // 3
    length = last - first
    for change in changes:
        if change.consequence in _REREAD:
            first = min(max(first, 0), change.position - 1, len(residues) - 1)
            last = change.position if cutter.is_specific else first + length
    first, last = max(first, 0), min(last, len(residues))
    if cutter.is_specific:
        is_n_terminal = first == 1 and cutter.can_end(reference.protein, 1)
        start, last = cutter.out_to_sites(residues, first, last)
        first = first if is_n_terminal else start
    return residues[first:last].decode()
