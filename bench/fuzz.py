"""Do the readers survive damaged files? Seeded mutation and truncation of every format.

A case passes if it gives sound data or a one-line InputError, within the caps on time and memory.
With NUMBA_BOUNDSCHECK=1 and a NUMBA_CACHE_DIR of its own, a stray index in compiled code fails too.
"""

import argparse
import faulthandler
import gzip
import random
import re
import resource
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from bench import sample_files
from bench.common import DATA, work_path
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.database.annotation import Annotation
from gpusearch.database.fasta import read_fasta, stream_sequences
from gpusearch.database.peptide_origin import EntryKind
from gpusearch.database.sample_proteome import SampleProteome
from gpusearch.errors import InputError, InputWarning
from gpusearch.spectra.read import read_spectra

MAX_SECONDS = 30  # a case; the first ones compile
MAX_MEMORY_BYTES = 2 << 30
MAX_SAMPLE_BYTES = 150_000
NUMBER = re.compile(rb"\d+\.?\d*")
ODD_NUMBERS = b"0 -1 nan inf -inf 1e999 1e-999 1e38 1e 1e+ . - 1,5 0x10 1_0 2+ 2- 4294967296".split()
ODD_NUMBERS += [b"", b"9" * 19, b"9" * 5000, b"0." + b"0" * 400 + b"1", "²".encode(), "٣".encode()]
ODD_TEXT = [bytes([code]) for code in b'\n\r\t \0<>&"=#;*|()\\\xff\xc3\x85\xa0\x1c']
ODD_TEXT += [b"BEGIN IONS\n", b"END IONS\n", b"\nS ", b"\nZ 0 0\n", b"\n>", b"&x;", b"<!--", b"<![CDATA["]


def originals() -> dict[str, list[bytes]]:
    """The files to damage, by format: our samples, and the small real ones where they are present."""
    texts = sample_files.TEXTS | {
        "fasta": sample_files.FASTA,
        "peff": sample_files.PEFF,
        "dna": ">c\n" + "ACGTN" * 40,
    }
    texts |= sample_files.GENE_FILES
    files = {name: [text.encode()] for name, text in texts.items()}
    for path in sorted([*DATA.glob("formats/*"), *DATA.glob("homologs/*")]):
        if path.suffix[1:] in files and path.stat().st_size <= MAX_SAMPLE_BYTES:
            files[path.suffix[1:]].append(path.read_bytes())
    return files


def mutate(data: bytes, rng: random.Random) -> bytes:
    at = rng.randrange(len(data) + 1)
    start, end = data.rfind(b"\n", 0, at) + 1, data.find(b"\n", at) + 1 or len(data)
    match rng.randrange(9):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + rng.randbytes(1) + data[at + 1 :]
        case 2:
            return data[:at] + rng.choice("AQgw/09").encode() + data[at + 1 :]  # still base64
        case 3:
            return data[:at] + data[at + rng.randrange(1, 200) :]
        case 4:
            return data[:at] + rng.choice(ODD_TEXT) + data[at:]
        case 5:
            return data[:start] + data[end:]
        case 6:
            to = data.rfind(b"\n", 0, rng.randrange(len(data) + 1)) + 1
            return data[:to] + data[start:end] + data[to:]
    number = NUMBER.search(data, at)
    return data[: number.start()] + rng.choice(ODD_NUMBERS) + data[number.end() :] if number else data


def damaged(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        data = mutate(data, rng)
    if rng.random() < 0.15:
        data = (
            gzip.compress(data, 1, mtime=0) if rng.random() < 0.6 else data.decode("latin-1").encode("utf-16")
        )
        data = mutate(data, rng) if rng.random() < 0.6 else data
    return data


def check_spectra(path: Path, centroid: bool) -> None:
    batch = read_spectra(path, centroid=centroid)
    assert batch.offsets[0] == 0 and batch.offsets[-1] == len(batch.mz) == len(batch.intensity)
    assert all(np.isfinite(peaks).all() and (peaks > 0).all() for peaks in (batch.mz, batch.intensity))
    assert np.isin(np.flatnonzero(np.diff(batch.mz) < 0) + 1, batch.offsets).all(), "unsorted peaks"
    searchable = batch.problem == ""
    assert (batch.precursor_mz[searchable] > 0).all() and np.diff(batch.offsets)[searchable].all()


def check_sequences(path: Path, kind: str) -> None:
    entries = list(read_fasta(path, kind))
    assert all(re.fullmatch(rb"[A-Z*]+", entry.sequence) for entry in entries)
    names = [entry.name for entry in entries if not entry.variant]
    assert all(names) and len(set(names)) == len(names)
    assert set(names) <= {header.split(" ")[0] for header, _, _ in stream_sequences(path, kind, 50)}


def check_genes(path: Path, name: str) -> None:
    """Build the entries of a small genome with one damaged file, and map each of them back."""
    files = {kind: path.with_suffix(f".{kind}") for kind in ("fna", "gff", "vcf", "bed")}
    for kind, file in files.items():
        file.write_text(sample_files.GENE_FILES.get(kind, sample_files.GENOME))
    files[{"gtf": "gff", "sj": "bed"}.get(name, name)] = path
    proteome = SampleProteome(
        [files["fna"]],
        annotation=Annotation(files["gff"]),
        variants=files["vcf"],
        junctions=[files["bed"]],
        genetic_codes={"": 1},
        enzyme=Enzyme.parse("trypsin"),
        max_length=10,
    )
    for kind in EntryKind:
        for number, entry in enumerate(proteome.entries(kind)):
            assert re.fullmatch(rb"[A-Z*]+", entry.sequence) and entry.name
            for stretch in re.finditer(rb"[A-WYZ]{3,7}", entry.sequence):
                assert proteome.origin(kind, number, stretch.start(), len(stretch[0])).blocks


def outcome(path: Path, name: str, rng: random.Random) -> str:
    try:
        if name in sample_files.TEXTS:
            check_spectra(path, centroid=rng.random() < 0.8)
        elif name in sample_files.GENE_FILES:
            check_genes(path, name)
        else:
            check_sequences(path, "dna" if name == "dna" else "protein")
    except InputError as error:
        message = str(error)
        is_clear = message.startswith(f"{path}: ") and len(message.splitlines()) == 1 and len(message) < 500
        return "refused" if is_clear else f"unclear message: {message[:300]!r}"
    except Exception as error:
        return repr(error)[:300]
    return "read"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=10_000, help="over all formats")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, resource.getrlimit(resource.RLIMIT_DATA)[1]))
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", InputWarning)
    files = originals()
    counts = {name: Counter[str]() for name in files}
    slowest = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case")
        for case in range(options.cases):
            rng, name = random.Random(f"{options.seed} {case}"), list(files)[case % len(files)]
            path.write_bytes(damaged(rng.choice(files[name]), rng))
            faulthandler.dump_traceback_later(MAX_SECONDS, exit=True)
            started = time.process_time()
            result = outcome(path, name, rng)
            slowest = max(slowest, time.process_time() - started)
            if result not in ("read", "refused"):
                (kept := work_path(f"fuzz-{options.seed}-{case}.{name}")).write_bytes(path.read_bytes())
                print(f"{kept}: {result}")
                result = "failed"
            counts[name][result] += 1
    faulthandler.cancel_dump_traceback_later()
    for name, count in counts.items():
        print(f"{name:6} {count['read']:6} read {count['refused']:6} refused {count['failed']:4} failed")
    failures = sum(count["failed"] for count in counts.values())
    print(f"{failures} of {options.cases} cases failed (target 0); the slowest took {slowest:.2f} s of CPU")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
