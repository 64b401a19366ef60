"""How fast is `gpusearch denovo`, as a whole process on two threads, on 10,000 HCD spectra?

python -m bench.denovo_speed
"""

import gzip
import re
from itertools import cycle, islice
from pathlib import Path

from bench.common import GPUSEARCH, timed, work_path
from bench.models import labelled_path

SPECTRA = 10_000
SETS = ("human_qeplus_hcd", "human_pepnet_hcd", "hela_blib_hcd", "cho_nist_hcd", "bcereus_hcd")


def write_spectra(count: int) -> Path:
    """The labelled sets, repeated: no work is shared between spectra."""
    texts = (gzip.decompress(labelled_path(name).read_bytes()).decode() for name in SETS)
    spectra = [spectrum for text in texts for spectrum in re.findall(r"BEGIN IONS.*?END IONS\n", text, re.S)]
    path = work_path(f"denovo-{count}.mgf")
    path.write_text("".join(islice(cycle(spectra), count)))
    return path


if __name__ == "__main__":
    options = ("-o", work_path("denovo-speed"), "--overwrite", "--threads", 2, "--backend", "cpu")
    timed(*GPUSEARCH, "denovo", write_spectra(20), *options)  # compiles, on a first run
    cost = timed(*GPUSEARCH, "denovo", write_spectra(SPECTRA), *options)
    print(f"{SPECTRA / cost.seconds:.0f} spectra a second (target 500), in {cost.peak_mb} MB (target 1 GB)")
