"""How many matches at 1% FDR, beside Sage and Comet, with models that never saw the runs' peptides?

python -m bench.matches [peers|runs|unset]
"""

import re
import sys

from bench.common import DATA
from bench.runs import held_out_search, runs

# The better of Sage and Comet, from the peers' README.
PEERS = {"human-hcd": 1032, "ecoli-iontrap": 141, "mix24-qtof": 240, "ups2-qtof": 183}
SAGE_OPEN_SEARCH = 1222


def count(name: str, depth: str = "exact", **options) -> int:
    return len(held_out_search(runs()[name], depth=depth, **options).psms)


def against_peers() -> None:
    found = {name: count(name) for name in PEERS}
    for name, target in PEERS.items():
        print(f"{name:18} {found[name]:5}   target {target}")
    print(f"{'sum':18} {sum(found.values()):5}   target {1.05 * sum(PEERS.values()):.0f}")
    print(f"{'human-hcd, shift':18} {count('human-hcd', 'shift'):5}   target {SAGE_OPEN_SEARCH}")


def every_run() -> None:
    """Against 90% of the rough counts in the README of the runs."""
    rows = re.findall(
        r"(?m)^\| `([\w-]+)\.[^|]*\|[^|]*\|[^|]*\| ([\d,]+) \|", (DATA / "runs/README.md").read_text()
    )
    for name, rough in rows:
        print(f"{name:18} {count(name):5}   target {0.9 * int(rough.replace(',', '')):.0f}")


def with_nothing_set() -> None:
    """With the shipped models, since a model file would fix the resolution. Only the ratio counts."""
    for name in runs():
        given = count(name, model=None)
        unset = count(name, model=None, precursor_tol=None, fragment_tol=None, fragmentation=None)
        print(f"{name:18} {unset:5} of {given:5}   {unset / given:.0%}, target 95%")


if __name__ == "__main__":
    parts = {"peers": against_peers, "runs": every_run, "unset": with_nothing_set}
    for part in sys.argv[1:] or parts:
        parts[part]()
