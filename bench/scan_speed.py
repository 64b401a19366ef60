"""Cells a second of the scan, against pyopal and parasail on queries of the same length. One thread each.

    python -m bench.scan_speed [--profiles 256] [--residues 4000000]

GPUSEARCH_PEER_PYTHON names a Python that has the peers. They align 30-residue queries with BLOSUM62 and
return scores only; the scan also keeps its best 100 hits. The peers' gaps are affine, and ours linear.
"""

import argparse
import json
import time

import numpy as np

from bench.common import DATA, PEER_PYTHON, timed, work_path
from gpusearch.backends import CpuBackend
from gpusearch.backends.interface.scan import scan
from gpusearch.chemistry.masses import encode
from gpusearch.chemistry.matrices import SubstitutionMatrix
from gpusearch.database.fasta import read_fasta
from gpusearch.tiers.profiles import Profiles

COLUMNS = 30
PEERS = """
import json, sys, time
import parasail, pyopal
queries, proteins = json.load(open(sys.argv[1]))
cells = sum(map(len, queries)) * sum(map(len, proteins))
def rate(align):
    started = time.process_time()
    for query in queries:
        align(query)
    return cells / (time.process_time() - started)
def with_parasail(kind, bits):
    function = getattr(parasail, f"sw_{kind}_profile_{bits}")
    def align(query):
        profile = getattr(parasail, f"profile_create_{bits}")(query, parasail.blosum62)
        return [function(profile, protein, 8, 8).score for protein in proteins]
    return rate(align)
database, aligner = pyopal.Database(proteins), pyopal.Aligner("BLOSUM62", gap_open=8, gap_extend=8)
print(json.dumps({
    "pyopal": rate(lambda query: aligner.align(query, database, mode="score", algorithm="sw")),
    "parasail": max(with_parasail(kind, bits) for kind in ("striped", "scan") for bits in (8, 16)),
}))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profiles", type=int, default=256)
    parser.add_argument("--residues", type=int, default=4_000_000)
    options = parser.parse_args()
    proteins, size = [], 0
    for entry in read_fasta(DATA / "proteomes/human.fasta.gz"):
        if size < options.residues and set(entry.sequence) <= set(b"ACDEFGHIKLMNPQRSTVWY"):
            proteins.append(entry.sequence.decode())
            size += len(entry.sequence)
    queries = [protein[5 : 5 + COLUMNS] for protein in proteins if len(protein) > 50][: options.profiles]
    codes = encode("".join(queries))
    scores, offsets = SubstitutionMatrix.load("BLOSUM62").scores[codes], np.arange(len(queries) + 1) * COLUMNS
    profiles = Profiles.from_scores(scores, offsets, np.zeros(len(codes)), codes, 8, 8)
    residues = encode("*".join(proteins))
    CpuBackend().run(scan, *profiles.arrays, residues[:100], 100)
    started = time.process_time()
    CpuBackend().run(scan, *profiles.arrays, residues, 100)
    ours = len(codes) * size / (time.process_time() - started)
    print(f"{'scan':10}{ours / 1e9:6.1f}e9 cells a second")
    job = work_path("scan_speed.json")
    job.write_text(json.dumps([queries[:16], proteins]))
    for peer, rate in json.loads(timed(PEER_PYTHON, "-c", PEERS, job).output).items():
        print(f"{peer:10}{rate / 1e9:6.1f}e9: the scan is {ours / rate:.1f} times as fast (target 8)")


if __name__ == "__main__":
    main()
