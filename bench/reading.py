"""How much CPU time do the readers take, beside pyteomics and beside unpacking alone?"""

import gzip
import time

from pyteomics import fasta, mgf

from bench.common import DATA
from bench.pooled import HUMAN_RUNS, LABELLED, speed_set
from gpusearch.database.fasta import read_fasta
from gpusearch.spectra.read import read_spectra, stream_spectra

PROTEOME = DATA / "proteomes/human.fasta.gz"


def cpu_seconds(items):
    started = time.process_time()
    for _ in items:
        pass
    return time.process_time() - started


def report(name, ours, target, peer_name, peer):
    print(f"{name:24} {ours:5.2f} s (target {target} s); {ours / peer:.2f} times {peer_name}")


def main():
    path = speed_set()
    read_spectra(LABELLED[-1])  # loads the compiled code

    with mgf.MGF(str(path), read_charges=False, convert_arrays=1) as peer:
        report("the speed set", cpu_seconds(stream_spectra(path)), 1.5, "pyteomics", cpu_seconds(peer))
    unpacking = cpu_seconds(gzip.decompress(run.read_bytes()) for run in HUMAN_RUNS)
    report("seven human mzML.gz", cpu_seconds(stream_spectra(HUMAN_RUNS)), 0.4, "unpacking", unpacking)
    with gzip.open(PROTEOME, "rt") as file:
        peer = fasta.FASTA(file)
        report("human.fasta.gz", cpu_seconds(read_fasta(PROTEOME)), 0.25, "pyteomics", cpu_seconds(peer))


if __name__ == "__main__":
    main()
