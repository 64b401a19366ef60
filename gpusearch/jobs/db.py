"""Writes databases as FASTA files for other search engines: `translate`, `proteins` and others."""

import heapq
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from gpusearch.backends import CpuBackend
from gpusearch.backends.interface.shuffle import with_decoys
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import decode, encode
from gpusearch.database.decoys import decoy_prefix, mark_sites
from gpusearch.database.fasta import Entry, read_fasta, stream_sequences
from gpusearch.database.genetic_codes import parse_genetic_codes
from gpusearch.database.sequences import LONGEST_PEPTIDE
from gpusearch.database.splitting import Piece, split
from gpusearch.database.translation import open_frames, six_frames
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.progress import stage
from gpusearch.jobs.search_settings import check_number, paths_of
from gpusearch.results.fasta_files import FastaFiles, fasta_record
from gpusearch.results.tables import write_tsv
from gpusearch.textio import PathLike

__all__ = ["decoys", "normalize", "proteins", "translate"]

Paths = PathLike | Sequence[PathLike]

_MAP_COLUMNS = ["entry", "file", "source", "protein", "start", "end", "owned_end"]
_ENTRIES_AT_ONCE = 20_000
_LONGEST = 10**9


def translate(
    genome: Paths, *, genetic_code: int | str | Sequence[int | str] = 1, min_length: int = 7
) -> FastaFiles:
    """Translate DNA in six frames into open reading frames, from stop to stop, each named by its locus.

    Args:
        genome: One or more DNA FASTA files.
        genetic_code: The number of an NCBI translation table, or a list that may also give single
            sequences their own, such as `[1, "Mito=3"]`.
        min_length: The fewest residues that an open reading frame must have.

    Returns:
        An object whose `write(folder)` does the work and writes translation.fasta.
    """
    check_number("min_length", min_length, 1, _LONGEST)
    return FastaFiles(
        partial(_translate, _files(genome, "genome"), parse_genetic_codes(genetic_code), min_length)
    )


def proteins(
    genome: Paths,
    annotation: PathLike,
    *,
    variants: PathLike | None = None,
    sample: str | None = None,
    junctions: Paths = (),
    genetic_code: int | str | Sequence[int | str] = 1,
    enzyme: str | Sequence[str] = "trypsin",
    max_length: int = 40,
    noncoding: bool = False,
) -> FastaFiles:
    """Translate a genome's annotated transcripts, also with a sample's variants and splice junctions.

    Args:
        genome: One or more DNA FASTA files.
        annotation: The genome's annotation, as GFF3 or GTF.
        variants: A VCF file, plain or bgzipped. Records that failed a filter are left out.
        sample: The sample of the VCF file whose variants are used. By default it is the tumour, if the
            file names one, and otherwise the first sample.
        junctions: One or more files of splice junctions, as STAR's SJ.out.tab or as BED.
        genetic_code: The number of an NCBI translation table, or a list that may also give single
            sequences their own, such as `[1, "Mito=3"]`.
        enzyme: One or more enzymes, written as for `search`. Entries that are only a part of a protein
            begin and end at its cleavage sites.
        max_length: The length of the longest peptide that such entries must hold, in residues.
        noncoding: Whether to add the open reading frames of UTRs and of transcripts with no CDS.

    Returns:
        An object whose `write(folder)` does the work and writes proteins.fasta.
    """
    from gpusearch.jobs.db_proteins import ProteinsJob

    check_number("max_length", max_length, 1, LONGEST_PEPTIDE)
    if sample is not None and not variants:
        raise InputError("sample: names a sample of a VCF file, so it needs variants")
    job = ProteinsJob(
        genome=_files(genome, "genome"),
        annotation=_one_file(annotation, "annotation"),
        variants=_one_file(variants, "variants") if variants else None,
        sample=sample,
        junctions=paths_of(junctions, "junctions"),
        genetic_codes=parse_genetic_codes(genetic_code),
        enzyme=Enzyme.parse(enzyme),
        max_length=max_length,
        noncoding=noncoding,
    )
    return FastaFiles(job.write)


def normalize(
    db: Paths,
    *,
    files: int = 6,
    length: int = 1000,
    overlap: int = 100,
    enzyme: str | Sequence[str] = "trypsin",
) -> FastaFiles:
    """Split long entries at cleavage sites, and spread all entries over FASTA files of equal size.

    Args:
        db: One or more protein FASTA files.
        files: The number of FASTA files to write.
        length: The length in residues at which entries are split, extended to the next cleavage site.
        overlap: The residues that consecutive pieces share. It should be at least the longest peptide's
            length.
        enzyme: One or more enzymes, written as for `search`.

    Returns:
        An object whose `write(folder)` does the work. It writes normalized-1.fasta and so on, and map.tsv,
        which maps each piece back to its protein.
    """
    check_number("files", files, 1, 500)
    check_number("length", length, 1, _LONGEST)
    check_number("overlap", overlap, 1, _LONGEST)
    return FastaFiles(partial(_normalize, _files(db, "db"), files, Enzyme.parse(enzyme), length, overlap))


def decoys(db: Paths, *, decoys: int = 1, enzyme: str | Sequence[str] = "trypsin") -> FastaFiles:
    """Add to a database the decoys that a search would make: each target shuffled between cleavage sites.

    Args:
        db: One or more protein FASTA files. Decoys that they already hold are left out, with a warning.
        decoys: The number of decoys for each target.
        enzyme: One or more enzymes, written as for `search`.

    Returns:
        An object whose `write(folder)` does the work and writes target-decoy.fasta.
    """
    check_number("decoys", decoys, 1, 50)
    return FastaFiles(partial(_decoys, _files(db, "db"), decoys, Enzyme.parse(enzyme)))


def _files(given: Any, name: str) -> list[str]:
    if not (paths := paths_of(given, name)):
        raise InputError(f"{name}: give at least one FASTA file")
    return paths


def _one_file(given: Any, name: str) -> str:
    if len(paths := paths_of(given, name)) != 1:
        raise InputError(f"{name}: give one file")
    return paths[0]


def _translate(paths: list[str], codes: dict[str, int], min_length: int, folder: Path) -> str:
    entries = residues = 0
    with (folder / "translation.fasta").open("wb") as file, stage("translating") as advance:
        for frame, first, piece in six_frames(paths, codes):
            letters, (starts, lengths) = decode(piece).encode(), open_frames(piece, min_length)
            file.writelines(
                fasta_record(str(frame.locus(first + start, length)), letters[start : start + length])
                for start, length in zip(starts.tolist(), lengths.tolist(), strict=True)
            )
            entries, residues = entries + len(starts), residues + int(lengths.sum())
            advance(len(piece))
    if not entries:
        raise InputError(f"{', '.join(paths)}: no open frame has {min_length} residues")
    return f"{entries:,} open frames, {residues:,} residues"


def _normalize(paths: list[str], count: int, enzyme: Enzyme, length: int, overlap: int, folder: Path) -> str:
    """Each piece goes to the file that is smallest so far. Every file then has its share of each source."""
    names = [f"normalized-{number:0{len(str(count))}}.fasta" for number in range(1, count + 1)]
    sizes = [(0, number) for number in range(count)]
    pieces = _named_pieces(paths, enzyme, length, overlap)
    with ExitStack() as stack, stage("splitting") as advance, (folder / "map.tsv").open("wb") as table:
        files = [stack.enter_context((folder / name).open("wb")) for name in names]
        while batch := list(islice(pieces, _ENTRIES_AT_ONCE)):
            rows = []
            for path, name, piece in batch:
                (size, number), (protein, _, description) = sizes[0], piece.header.partition(" ")
                files[number].write(fasta_record(f"{name} {description}".rstrip(), piece.sequence))
                heapq.heapreplace(sizes, (size + len(piece.sequence), number))
                ends = piece.offset + len(piece.sequence), piece.offset + piece.owned
                rows.append((name, names[number], path, protein, piece.offset + 1, *ends))
            write_tsv(pd.DataFrame(rows, columns=_MAP_COLUMNS), part := folder / "rows")
            table.writelines(part.read_bytes().splitlines(keepends=True)[table.tell() > 0 :])
            part.unlink()
            advance(len(batch))
    filled = [size for size, _ in sizes if size]
    if len(filled) < count:
        warnings.warn(f"files: the input fills only {len(filled)} of {count}", InputWarning, stacklevel=2)
        for name in names[len(filled) :]:
            (folder / name).unlink()
    return f"{len(filled)} file{'s' * (len(filled) > 1)} of {min(filled):,} to {max(filled):,} residues"


def _named_pieces(
    paths: list[str], enzyme: Enzyme, length: int, overlap: int
) -> Iterator[tuple[str, str, Piece]]:
    """Yield (source file, name, piece). An unsplit entry keeps its name, unless an earlier file used it."""
    taken: set[str] = set()
    for number, path in enumerate(paths, 1):
        for piece in split(stream_sequences(path, "protein"), enzyme, length, overlap):
            name = piece.header.partition(" ")[0]
            name += f"/{piece.offset + 1}-{piece.offset + len(piece.sequence)}" * (not piece.is_whole)
            while name in taken:
                name += f"_{number}"
            if len(paths) > 1:
                taken.add(name)
            yield path, name, piece


def _decoys(paths: list[str], decoys_per_target: int, enzyme: Enzyme, folder: Path) -> str:
    entries = chain.from_iterable(read_fasta(path, variants=False) for path in paths)
    read = kept = 0
    with (folder / "target-decoy.fasta").open("wb") as file, stage("shuffling") as advance:
        while batch := list(islice(entries, _ENTRIES_AT_ONCE // decoys_per_target)):
            targets = [entry for entry in batch if not entry.is_decoy]
            file.writelines(_with_decoy_records(targets, decoys_per_target, enzyme))
            read, kept = read + len(batch), kept + len(targets)
            advance(len(batch))
    if not kept:
        raise InputError(f"{', '.join(paths)}: every entry is a decoy")
    if kept < read:
        message = f"{', '.join(paths)}: decoys that were there are left out: {read - kept:,}"
        warnings.warn(message, InputWarning, stacklevel=2)
    return f"{kept:,} targets, {kept * decoys_per_target:,} decoys"


def _with_decoy_records(targets: list[Entry], decoys_per_target: int, enzyme: Enzyme) -> Iterator[bytes]:
    joined = b"".join(entry.sequence + b"*" for entry in targets)
    shuffled = CpuBackend().run(with_decoys, mark_sites(encode(joined), enzyme), decoys_per_target)
    letters, start = decode(shuffled).encode(), 0
    for entry in targets:
        yield fasta_record(f"{entry.name} {entry.description}".rstrip(), entry.sequence)
        for copy in range(1, decoys_per_target + 1):
            first = copy * len(joined) + start
            yield fasta_record(decoy_prefix(copy) + entry.name, letters[first : first + len(entry.sequence)])
        start += len(entry.sequence) + 1
