"""FASTA and PEFF files, read as a stream."""

import os
import re
import string
import warnings
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from gpusearch import limits
from gpusearch.database.entry_marks import DecoyNames
from gpusearch.database.peff import variant_windows
from gpusearch.errors import InputError, InputWarning
from gpusearch.sniff import SPECTRUM_FORMATS, format_of
from gpusearch.textio import PathLike, excerpt, text_chunks

# In the order in which they are tried: UniProt's and PEFF's, Ensembl's symbol, NCBI's, Ensembl's identifier.
_GENE_KEYS = [
    re.compile(rf"(?<!\w){key}([^\s\];]+)") for key in ("G(?:N|Name)=", "gene_symbol:", "gene=", "gene:")
]
_RESIDUES = (string.ascii_uppercase + "*").encode()
_GAPS = b"-."
_IGNORED = (string.digits + string.whitespace + "\x1a").encode()
_INVALID = b"?"
_TO_UPPER = bytes(code if code in _RESIDUES + _GAPS else _INVALID[0] for code in bytes(range(256)).upper())
_COMMENT_LINE = re.compile(rb"^[ \t]*[;#].*", re.MULTILINE)
_NAME = re.compile(rb">[ \t]*(\S+)")
_BASES, _BASE_CODES = b"ACGTUN", b"ACGTUNRYKMSWBDHVX"
_SAMPLE_LETTERS = 10_000
_MIN_DNA_LETTERS = 12  # a shorter run of A, C, G and T may well be a peptide
_MIN_LONE_DNA_LETTERS = 100  # the same for one entry among many
_NO_PIECES = 1 << 62


class Entry(NamedTuple):
    name: str  # the header's first word, made distinct within the file
    description: str  # the rest of the header
    sequence: bytes  # upper-case ASCII
    is_decoy: bool
    offset: int = 0  # of a variant's first residue in its parent, from 0
    variant: str = ""  # such as A123V
    open_start: bool = False  # the entry starts inside its protein, not at the N terminus
    open_end: bool = False


def read_fasta(
    path: PathLike, kind: str = "protein", *, variants: bool = True, flank: int = 60
) -> Iterator[Entry]:
    """The entries of a FASTA or PEFF file. Each PEFF variant follows its parent, under the parent's name.

    A variant has `flank` residues on each side, which should exceed the longest peptide.
    """
    is_protein = kind == "protein"
    size = limits.MAX_PROTEIN_LENGTH + 1 if is_protein else _NO_PIECES
    decoys = DecoyNames(lambda: _all_names(path))
    for header, _, sequence in _pieces(path, kind, size):
        name, _, description = header.partition(" ")
        if is_protein and len(sequence) > limits.MAX_PROTEIN_LENGTH:
            limit = f"{limits.MAX_PROTEIN_LENGTH:,} residues"
            raise InputError(f"{path}: entry {excerpt(name)}: is longer than the limit of {limit}")
        entry = Entry(name, description, sequence.rstrip(b"*"), name in decoys)
        if entry.sequence:
            yield entry
        if variants and is_protein and "\\Variant" in description:
            for window in variant_windows(
                description, entry.sequence, flank, f"{path}: entry {excerpt(name)}"
            ):
                yield Entry(name, "", window.sequence, entry.is_decoy, *window[1:])


def stream_sequences(
    path: PathLike, kind: str = "dna", piece_size: int = 1 << 22
) -> Iterator[tuple[str, int, bytes]]:
    """(header, offset, letters) in pieces of `piece_size`, so that no entry is ever whole in memory.

    An entry's first piece has offset 0, and only its last is shorter. The header has no `>`, and its
    first word is the name that `read_fasta` gives.
    """
    if piece_size < 1:
        raise InputError(f"piece_size must be at least 1, not {piece_size}")
    return _pieces(path, kind, piece_size)


def protein_letters(sequence: object, place: str) -> bytes:
    """Return a caller's sequence as `read_fasta` would give it. An error starts with `place`."""
    text = sequence.encode(errors="replace") if isinstance(sequence, str) else sequence
    letters = text.translate(_TO_UPPER, _IGNORED) if isinstance(text, bytes) else _INVALID
    if _INVALID in letters or not (letters := _without_gaps(letters, "protein").rstrip(b"*")):
        raise InputError(f"{place}: {excerpt(sequence)} is not a sequence of letters")
    if len(letters) > limits.MAX_PROTEIN_LENGTH:
        raise InputError(f"{place}: is longer than the limit of {limits.MAX_PROTEIN_LENGTH:,} residues")
    if len(letters) >= _MIN_LONE_DNA_LETTERS and _looks_like_dna(bytearray(letters[:_SAMPLE_LETTERS])):
        raise InputError(f"{place}: is DNA where a protein was expected")
    return letters


def gene_name(name: str, description: str) -> str:
    """Return the gene that a FASTA header names, or "".

    >>> gene_name("sp|P13738|NHAA_ECOLI", "Antiporter GN=nhaA PE=1"), gene_name("NP_1", "[gene=thrL]")
    ('nhaA', 'thrL')
    """
    if name.startswith("ENS") and name.count("|") == 7:  # GENCODE
        return name.split("|")[6]
    return next((found[1] for key in _GENE_KEYS if (found := key.search(description))), "")


def _pieces(path: PathLike, kind: str, size: int) -> Iterator[tuple[str, int, bytes]]:
    if kind not in ("protein", "dna"):
        raise InputError(f"the kind of sequence is protein or dna, not {kind!r}")
    header, offset, held = "", 0, 0
    parts: list[bytes] = []
    empty_names = []
    entries = tiny_entries = 0
    for next_header, letters in chain(_checked(_fragments(path), path, kind), [("end", b"")]):
        if next_header:
            entries += bool(header)
            if header and offset + held <= limits.TINY_ENTRY_LENGTH:
                tiny_entries += 1
                _check_tiny_entries(tiny_entries, entries, path)
            if rest := _without_gaps(b"".join(parts), kind):
                yield header, offset, rest
            elif header and not offset:
                empty_names.append(header.partition(" ")[0])
            header, offset, held, parts = next_header, 0, 0, []
        parts.append(letters.replace(b"U", b"T") if kind == "dna" else letters)
        held += len(letters)
        if held >= size:
            joined = _without_gaps(b"".join(parts), kind)
            held = len(joined) % size
            for start in range(0, len(joined) - held, size):
                yield header, offset, joined[start : start + size]
                offset += size
            parts = [joined[len(joined) - held :]]
    if empty_names:
        message = f"{path}: entries without a sequence: {len(empty_names)}, first {excerpt(empty_names[0])}"
        warnings.warn(message, InputWarning, stacklevel=2)


def _without_gaps(letters: bytes, kind: str) -> bytes:
    """A dot in a protein is a stop, as gffread writes it, unless the entry has the gaps of an alignment."""
    if b"-" not in letters and b"." not in letters:
        return letters
    dots_in_runs = 3 * letters.count(b"...")
    is_aligned = kind == "dna" or b"-" in letters or 2 * dots_in_runs > letters.count(b".")
    return letters.translate(None, _GAPS) if is_aligned else letters.replace(b".", b"*")


def _all_names(path: PathLike) -> list[str]:
    blocks = _blocks(path) if os.path.isfile(path) else ()  # a pipe can be read only once
    return [name.decode().replace(";", "_") for block in blocks for name in _NAME.findall(block)]


def _check_tiny_entries(tiny_entries: int, entries: int, path: PathLike) -> None:
    """Refuse early a file that is nearly all headers, since every entry's name stays in memory."""
    if tiny_entries > limits.MAX_TINY_ENTRIES and 2 * tiny_entries > entries:
        raise InputError(
            f"{path}: {tiny_entries:,} of the first {entries:,} entries have at most "
            f"{limits.TINY_ENTRY_LENGTH} letters, which is more than the limit of {limits.MAX_TINY_ENTRIES:,}"
        )


def _checked(
    fragments: Iterator[tuple[str, bytes]], path: PathLike, kind: str
) -> Iterator[tuple[str, bytes]]:
    """Pass the fragments on, after checking from the first of them that they are protein or DNA, as asked."""
    first, sample = [], bytearray()
    for fragment in fragments:
        first.append(fragment)
        sample += fragment[1][: _SAMPLE_LETTERS // 2].translate(None, _GAPS)
        if len(sample) >= _SAMPLE_LETTERS or len(first) > limits.MAX_TINY_ENTRIES:
            break
    if not sample.strip(b"*"):
        raise InputError(f"{path}: holds headers but no sequence")
    if kind == "dna" and len(sample.translate(None, _BASE_CODES)) > 0.05 * len(sample):
        raise InputError(f"{path}: holds proteins where DNA was expected; give proteins with --db")
    if kind == "protein" and _looks_like_dna(sample):
        raise InputError(f"{path}: holds DNA where proteins were expected; give DNA with --genome")
    return chain(first, fragments)


def _looks_like_dna(sample: bytearray) -> bool:
    is_plain_repeat = len(set(sample)) < 3 and b"N" not in sample  # poly-Ala, poly-GA
    return (
        len(sample) >= _MIN_DNA_LETTERS
        and len(sample.translate(None, _BASES)) < 0.1 * len(sample)
        and len(sample.translate(None, _BASE_CODES)) < 0.02 * len(sample)
        and not is_plain_repeat
    )


def _fragments(path: PathLike) -> Iterator[tuple[str, bytes]]:
    """Yield (header, sequence) where an entry starts, and ("", sequence) where it continues."""
    names = _Names()
    name = ""
    lines_before = 0
    for block in _blocks(path):
        at = 0
        while at < len(block):
            header = ""
            if block.startswith(b">", at):
                line_end = block.index(b"\n", at)
                name, header = names.distinct(block[at + 1 : line_end].decode())
                at = line_end
            end = _next_header(block, at)
            text = block[at:end]
            letters = text.translate(_TO_UPPER, _IGNORED)
            if _INVALID in letters:
                letters = _letters_despite_comments(text, lines_before, block, at, path)
            if name:
                yield header, letters
            at = end
        lines_before += block.count(b"\n")
    names.warn(path)


def _next_header(block: bytes, at: int) -> int:
    """Where the next header starts. Files joined without a final line end have one in mid-line."""
    end = block.find(b">", at)
    while end >= 0 and block[(start := block.rfind(b"\n", 0, end) + 1) : end].lstrip().startswith(
        (b";", b"#")
    ):
        end = block.find(b">", block.index(b"\n", start))
    return len(block) if end < 0 else end


def _letters_despite_comments(text: bytes, lines_before: int, block: bytes, at: int, path: PathLike) -> bytes:
    lines = _COMMENT_LINE.sub(b"", text).replace("\u00a0".encode(), b"").split(b"\n")
    for number, line in enumerate(lines):
        if _INVALID in line.translate(_TO_UPPER, _IGNORED):
            number += lines_before + block.count(b"\n", 0, at) + 1
            culprit = line.translate(None, _IGNORED + _GAPS + _RESIDUES + _RESIDUES.lower()).decode()[0]
            raise InputError(f"{path}: line {number}: {culprit!r} cannot be part of a sequence")
    return b"".join(lines).translate(_TO_UPPER, _IGNORED)


def _blocks(path: PathLike) -> Iterator[bytes]:
    """Blocks that may end within a line of sequence, but not within a header or a comment."""
    chunks = text_chunks(path)
    head = next((chunk for chunk in chunks if not chunk.isspace()), b"")
    _check_format(head, path)
    rest = b""
    for chunk in chain([head], chunks):
        block = rest + chunk
        last_line = block.rfind(b"\n") + 1
        is_sequence = all(block.find(mark, last_line) < 0 for mark in b">;#")
        end = len(block) if is_sequence else last_line
        rest = block[end:]
        if len(rest) > limits.MAX_LINE_BYTES:
            raise InputError(f"{path}: a header is longer than the limit of {limits.MAX_LINE_BYTES >> 20} MB")
        yield block[:end]
    yield rest + b"\n"


def _check_format(head: bytes, path: PathLike) -> None:
    name = format_of(head)
    if not head:
        raise InputError(f"{path}: the file is empty")
    if name in (*SPECTRUM_FORMATS, "msalign"):
        raise InputError(f"{path}: holds spectra ({name}), not sequences in FASTA format")
    if name not in ("FASTA", "PEFF"):
        start = excerpt(head.lstrip().partition(b"\n")[0])
        raise InputError(f"{path}: is not FASTA: it starts with {start}, not with a > header")


class _Names:
    """Gives every entry of a file its own name, the same each time the file is read."""

    def __init__(self) -> None:
        self._uses: dict[str, int] = {}
        self._repeated: list[str] = []
        self._with_semicolon: list[str] = []
        self._count = 0

    def distinct(self, header: str) -> tuple[str, str]:
        """The name, and the header that starts with it."""
        self._count += 1
        first, *rest = header.replace("\u00a0", " ").split(maxsplit=1) or [f"entry_{self._count}"]
        if ";" in first:
            self._with_semicolon.append(first)
        name = first = first.replace(";", "_")
        while name in self._uses:
            self._uses[first] += 1
            name = f"{first}_{self._uses[first]}"
        if name != first:
            self._repeated.append(first)
        self._uses[name] = 1
        return name, f"{name} {rest[0].rstrip()}" if rest else name

    def warn(self, path: PathLike) -> None:
        if self._with_semicolon:
            count, first = len(self._with_semicolon), excerpt(self._with_semicolon[0])
            message = (
                f"{path}: names have _ in place of ; which separates proteins in the results: "
                f"{count}, first {first}"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        if self._repeated:
            count, first = len(self._repeated), excerpt(self._repeated[0])
            message = f"{path}: repeated names are numbered (_2, _3): {count}, first {first}"
            warnings.warn(message, InputWarning, stacklevel=2)
