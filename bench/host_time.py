"""How much of a search is spent outside the back end? A GPU shortens only the rest.

python -m bench.host_time [homology|chromosome]

CPU seconds on one thread, so nothing overlaps. A small search comes first, to load Python's modules and the
compiled code: that takes about a second, whatever the job.
"""

import sys
import time
from collections import Counter
from dataclasses import dataclass, field

import gpusearch as gs
from bench.genome_scale import chromosome
from bench.pooled import human_hcd, speed_set
from bench.runs import proteome
from gpusearch.backends import CpuBackend


@dataclass
class TimedBackend(CpuBackend):
    seconds: Counter = field(default_factory=Counter)

    def run(self, kernel, /, *args, **kwargs):
        started = time.thread_time()
        result = super().run(kernel, *args, **kwargs)
        self.seconds[kernel.name] += time.thread_time() - started
        return result


def measure(title: str, spectra, **options) -> None:
    backend, started = TimedBackend(threads=1), time.process_time()
    gs.search(spectra, backend=backend, **options)
    whole = time.process_time() - started
    host = whole - backend.seconds.total()
    print(f"{title}: {host:.1f} of {whole:.1f} s on the host, {host / whole:.0%}; target 10%")
    print("  " + ", ".join(f"{name} {seconds:.1f}" for name, seconds in backend.seconds.most_common()))


def homology() -> None:
    gs.search(gs.read_spectra(human_hcd())[:300], db=proteome("human"))
    measure("10,000 spectra, all tiers", gs.read_spectra(speed_set())[:10_000], db=proteome("human"))


def chromosome_scan() -> None:
    gs.search(human_hcd(), genome=chromosome(3), decoys=1)
    measure("70 Mb of chromosome X", human_hcd(), genome=chromosome(70), decoys=1)


if __name__ == "__main__":
    parts = {"homology": homology, "chromosome": chromosome_scan}
    for part in sys.argv[1:] or parts:
        parts[part]()
