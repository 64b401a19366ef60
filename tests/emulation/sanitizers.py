"""Records a launcher's launches, and replays them in a program built with a sanitizer."""

import os
import shutil
import subprocess
from collections import defaultdict

import numpy as np

from gpusearch.backends.cuda.device import DeviceArray
from tests.emulation import EmulatedDevice
from tests.emulation.build import sanitized_program


def _words(*numbers):
    return np.array(numbers, np.uint64).tobytes()


class RecordingDevice(EmulatedDevice):
    """With `run=False` it only records, which is safe for a kernel with a planted fault."""

    def __init__(self, run=True, **options):
        super().__init__(**options)
        self.run = run
        self.records = defaultdict(bytearray)  # by source
        self.entries = set()

    def _launch(self, launch):
        blocks = [launch.entry.encode() + b"\0", self.sizes(launch).tobytes()]
        block_at, values = {}, b""
        for value in launch.arguments:
            if isinstance(value, DeviceArray):
                memory = value.allocation
                if block_at.setdefault(memory.address, len(blocks)) == len(blocks):
                    blocks.append(memory.owner[: memory.nbytes].tobytes())
                values += _words(block_at[memory.address], value.offset)
            else:
                values += _words(0) + value.tobytes().ljust(8, b"\0")
        record = self.records[launch.source]
        record += _words(len(blocks)) + b"".join(_words(len(block)) + block for block in blocks)
        record += _words(len(launch.arguments)) + values
        self.entries.add(launch.entry)
        if self.run:
            super()._launch(launch)

    def findings(self, sanitizer):
        """What `asan` (with UBSan) or `tsan` reports: nothing, for sound kernels."""
        options = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1 atexit_sleep_ms=0"}
        for source, record in self.records.items():
            command = [*_fixed_addresses(), sanitized_program(source, sanitizer)]
            done = subprocess.run(command, input=record, capture_output=True, env=os.environ | options)
            if done.returncode:
                return done.stderr.decode(errors="replace")[:4000] or f"exit status {done.returncode}"
        return ""


def _fixed_addresses():
    """Older sanitizers cannot start where Linux randomizes 32 bits of an address."""
    prefix = ["setarch", "-R"]
    works = shutil.which("setarch") and not subprocess.run([*prefix, "true"], capture_output=True).returncode
    return prefix if works else []
