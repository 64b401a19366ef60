"""What NVRTC makes of a kernel: the resources of each entry point, and its hot loop in SASS."""

import re
import shutil
import subprocess
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from gpusearch.backends.cuda.compiler import compile_source
from gpusearch.backends.cuda.sources import KERNELS, read_source

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)

_INSTRUCTION = re.compile(r"\s+/\*[0-9a-f]+\*/\s+(?:@!?U?P\w+\s+)?([A-Z][\w.]*)(.*);")
_PLACE = re.compile(r'//## File "(?:[^"]*/)?([^"/]+)", line (\d+)')
_WIDTHS = {"U8": 1, "S8": 1, "U16": 2, "S16": 2, "64": 8, "128": 16}


class Resources(NamedTuple):
    registers: int
    shared_bytes: int  # static
    stack_bytes: int
    spilled_bytes: int


class Compiled(NamedTuple):
    binary: bytes
    resources: dict[str, Resources]


class Instruction(NamedTuple):
    operation: str
    place: tuple[str, int]
    target: int | None  # of a jump
    is_guarded: bool


class Loop(NamedTuple):
    """One trip of one thread, through every branch of the body but those whose line says `// rare`."""

    place: str
    cells: int | None  # from a comment on the loop's line: `// 4 cells`, or `// 2 cells for each LDS`
    operations: tuple[str, ...]

    @property
    def instructions(self) -> int:
        return len(self.operations)

    def bytes_moved(self, *kinds: str) -> int:
        words = [operation.split(".") for operation in self.operations]
        return sum(next((_WIDTHS[w] for w in word if w in _WIDTHS), 4) for word in words if word[0] in kinds)


def compile_text(source: str, architecture: int) -> Compiled:
    # A binary from NVRTC's own cache would come with no report.
    binary, log = compile_source(
        source, f"sm_{architecture}", "--ptxas-options=-v", "-lineinfo", "--no-cache"
    )
    resources = {}
    for report in log.split("Compiling entry function '")[1:]:
        figures = ("registers", "bytes smem", "bytes stack frame", "bytes spill stores")
        totals = (sum(map(int, re.findall(rf"(\d+) {figure}", report))) for figure in figures)
        resources[report.partition("'")[0]] = Resources(*totals)
    return Compiled(binary, resources)


@cache
def compile_kernel(name: str, architecture: int) -> Compiled:
    return compile_text(read_source(name), architecture)


def disassemble(binary: bytes) -> str:
    wheels = find_spec("nvidia")
    folders = (wheels and wheels.submodule_search_locations) or []
    found = (path for folder in folders for path in Path(folder).glob("*/bin/nvdisasm"))
    tool = next(found, None) or shutil.which("nvdisasm")
    if not tool:
        raise SystemExit("nvdisasm is missing: pip install nvidia-cuda-nvdisasm")
    with tempfile.NamedTemporaryFile() as file:
        file.write(binary)
        file.flush()
        return subprocess.run(
            [tool, "-c", "-g", file.name], capture_output=True, text=True, check=True
        ).stdout


def inner_loops(name: str, architecture: int) -> dict[str, Loop]:
    """For each entry point with a loop: the one that counts its cells, else the deepest and longest."""
    sections = re.split(
        r"^\.text\.(\w+):", disassemble(compile_kernel(name, architecture).binary), flags=re.M
    )
    loops = {entry: _hot_loop(text) for entry, text in zip(sections[1::2], sections[2::2], strict=True)}
    return {entry: loop for entry, loop in loops.items() if loop}


def _parse(listing: str) -> list[Instruction]:
    rows, labels, place = [], {}, ("", 0)
    for line in listing.splitlines():
        if found := _PLACE.search(line):
            place = (found[1], int(found[2]))
        elif line.startswith(".L_"):
            labels[line.rstrip(": ")] = len(rows)
        elif found := _INSTRUCTION.match(line):
            label = re.search(r"\.L_\w+", found[2]) if found[1].startswith("BRA") else None
            rows.append((found[1], place, label[0] if label else "", "@" in line))
    return [Instruction(name, at, labels.get(label), guarded) for name, at, label, guarded in rows]


def _hot_loop(listing: str) -> Loop | None:
    code = _parse(listing)
    jumps = [(at, step.target) for at, step in enumerate(code) if step.target is not None]
    # Slow paths are laid out past the last exit and jump back; they close no loop.
    last_exit = max(at for at, step in enumerate(code) if step.operation == "EXIT")
    ends = {to: at for at, to in jumps if to < at and (at < last_exit or code[at].is_guarded)}
    rare = {n for at, to in jumps if "// rare" in _source_line(code[at].place) for n in range(at + 1, to)}
    ranked = []
    for start, end in ends.items():
        inner = {at for s, e in ends.items() if start < s and e <= end for at in range(s, e + 1)}
        body = [code[at] for at in range(start, end + 1) if at not in inner and at not in rare]
        if not body:
            continue
        operations = tuple(step.operation for step in body)
        counted = [(n, step.place) for step in body if (n := _cells(_source_line(step.place), operations))]
        cells, (file, line) = counted[0] if counted else (None, code[end].place)
        depth = sum(s <= start and end <= e for s, e in ends.items())
        loop = Loop(f"{file}:{line}", cells, operations)
        ranked.append(((bool(cells), file != "common.cuh", depth, len(body)), loop))
    return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


@cache
def _source_line(place: tuple[str, int]) -> str:
    path = KERNELS / place[0]
    return path.read_text().splitlines()[place[1] - 1] if path.is_file() else ""


def _cells(line: str, operations: tuple[str, ...]) -> int | None:
    found = re.search(r"// (\d+) cells?(?: for each (\w+))?", line)
    if not found:
        return None
    return int(found[1]) * (sum(name.startswith(found[2]) for name in operations) if found[2] else 1)
