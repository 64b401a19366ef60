"""How much CPU time do the readers take, beside pyteomics and beside unpacking alone?"""

import gzip
import subprocess
import sys
import time

from pyteomics import fasta, mgf

from bench.common import DATA, SHARED, work_path
from gpusearch.database.fasta import read_fasta
from gpusearch.spectra.read import read_spectra, stream_spectra

RUNS = sorted(DATA.glob("runs/human-*.mzML.gz"))
LABELLED = [DATA / f"labelled/{name}_hcd.mgf.gz" for name in ("human_qeplus", "human_pepnet", "hela_blib")]
PROTEOME = DATA / "proteomes/human.fasta.gz"


def cpu_seconds(items):
    started = time.process_time()
    for _ in items:
        pass
    return time.process_time() - started


def report(name, ours, target, peer_name, peer):
    print(f"{name:24} {ours:5.2f} s (target {target} s); {ours / peer:.2f} times {peer_name}")


def main():
    speed_set = work_path("speed.mgf")
    if not speed_set.exists():
        script = SHARED / "peers/to_mgf.py"
        subprocess.run([sys.executable, script, speed_set, "--repeat", "11", *RUNS, *LABELLED], check=True)
    read_spectra(LABELLED[-1])  # loads the compiled code

    with mgf.MGF(str(speed_set), read_charges=False, convert_arrays=1) as peer:
        report("the speed set", cpu_seconds(stream_spectra(speed_set)), 1.5, "pyteomics", cpu_seconds(peer))
    unpacking = cpu_seconds(gzip.decompress(path.read_bytes()) for path in RUNS)
    report("seven human mzML.gz", cpu_seconds(stream_spectra(RUNS)), 0.4, "unpacking", unpacking)
    with gzip.open(PROTEOME, "rt") as file:
        peer = fasta.FASTA(file)
        report("human.fasta.gz", cpu_seconds(read_fasta(PROTEOME)), 0.25, "pyteomics", cpu_seconds(peer))


if __name__ == "__main__":
    main()
