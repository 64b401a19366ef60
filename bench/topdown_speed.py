"""Is the Salmonella search done in half of TopPIC's time? `python -m bench.topdown_speed [THREADS]`

Both run as whole processes on the same threads; TopPIC (`toppic`) has the flags of the reference result.
"""

import gzip
import shutil
import sys

from bench.common import DATA, GPUSEARCH, timed, work_path

HERE = DATA / "topdown"


def main(threads: int) -> None:
    if not shutil.which("toppic"):
        raise SystemExit("toppic is not installed; Debian has it")
    folder = work_path("topdown_speed")
    shutil.rmtree(folder, ignore_errors=True)  # TopPIC would find its index of the last run
    folder.mkdir()
    spectra, database = folder / "salmonella_ms2.msalign", folder / "salmonella.fasta"
    spectra.write_bytes(gzip.decompress((HERE / "salmonella.msalign.gz").read_bytes()))
    database.write_bytes(gzip.decompress((HERE / "salmonella.fasta.gz").read_bytes()))

    command = [*GPUSEARCH, "topdown", "--backend", "cpu", "--threads", threads]
    timed(*command, HERE / "h4_cid.msalign", "--db", HERE / "h4_cid.fasta", "-o", folder / "compiled")
    ours = timed(*command, spectra, "--db", database, "--fixed-mod", "C+57.021464", "-o", folder / "ours")
    found = len((folder / "ours" / "proteoforms.tsv").read_text().splitlines()) - 1
    print(f"gpusearch: {found} matches, {ours.seconds:.1f} s, {ours.peak_mb} MB", flush=True)

    flags = ["-x", "-f", "C57", "-d", "-t", "FDR", "-v", "0.01", "-T", "FDR", "-V", "0.01"]
    peer = timed("toppic", *flags, "-u", threads, database, spectra)
    table = next(folder.glob("*_toppic_prsm_single.tsv")).read_text()
    found = sum(spectra.name in line and line.count("\t") > 10 for line in table.splitlines())
    print(f"TopPIC:    {found} matches, {peer.seconds:.1f} s, {peer.peak_mb} MB")
    print(f"time as a share of TopPIC's: {ours.seconds / peer.seconds:.2f} (target 0.5)")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2)
