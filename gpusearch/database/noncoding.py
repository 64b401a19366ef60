"""The open reading frames of UTRs and of transcripts with no CDS, in three frames."""

from collections.abc import Iterator

from gpusearch.database.transcripts import Transcript, translate

_SHORTEST_FRAME = 5  # residues


def noncoding_frames(transcript: Transcript, flank: int) -> Iterator[tuple[int, bytes]]:
    """Yield the position and the translation of each frame of each untranslated region.

    A reading frame that runs from a UTR into the CDS is followed for `flank` residues. An X stands beside
    each end that is not a stop codon, so that the end does not pass for a protein terminus.
    """
    cds, length = transcript.cds, transcript.length
    regions = [(0, cds.start), (cds.end + 3 * cds.has_stop, length)] if cds else [(0, length)]
    for first, last in regions:
        if last - first < 3:
            continue
        low, high = max(first - 3 * flank, 0), min(last + 3 * flank, length)
        for start in range(low, low + 3):
            residues = b"X" + translate(transcript.bases[start:high], transcript.genetic_code) + b"X"
            begin = residues.rfind(b"*", 0, max(first - start, 0) // 3 + 1) + 1
            end = residues.find(b"*", (last - start + 2) // 3 + 1)
            yield start + 3 * (begin - 1), residues[begin : end if end >= 0 else None]


def new_open_frames(transcript: Transcript, flank: int, taken: set[bytes]) -> list[bytes]:
    """Return the open reading frames, from stop to stop, that `taken` lacks, and add them to it."""
    frames = b"*".join(residues for _, residues in noncoding_frames(transcript, flank)).split(b"*")
    new = [frame for frame in dict.fromkeys(frames) if len(frame) >= _SHORTEST_FRAME and frame not in taken]
    taken.update(new)
    return new


def position_of_open_frame(transcript: Transcript, flank: int, frame: bytes) -> int:
    """Return where in the transcript one of its `new_open_frames` begins."""
    places = (
        (start, (b"*" + residues + b"*").find(b"*" + frame + b"*"))
        for start, residues in noncoding_frames(transcript, flank)
    )
    return next(start + 3 * index for start, index in places if index >= 0)
