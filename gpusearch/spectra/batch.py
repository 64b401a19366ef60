"""Many spectra as flat arrays."""

from dataclasses import dataclass

from gpusearch.compiled import Array


@dataclass(frozen=True)
class SpectrumBatch:
    """MS2 spectra in the order of the input. Spectrum i has the peaks `offsets[i]:offsets[i + 1]`."""

    mz: Array  # float64, ascending within a spectrum; centroids
    intensity: Array  # float32
    offsets: Array  # int64
    precursor_mz: Array  # float64; NaN where the file gives none
    charges: Array  # object: a tuple of the candidate charges, empty where unknown
    retention_time: Array  # float64 seconds; NaN where unknown
    file: Array  # object: the path as given
    spectrum_index: Array  # int64: counts a file's MS2 spectra from 0
    spectrum_id: Array  # object
    peak_count: Array  # int64: as read, before centroiding
    fragmentation: Array  # object: hcd, cid, etd, ecd, ethcd, or "" where the file does not say
    isolation_width: Array  # float64 m/z; NaN where unknown
    label: Array  # object: the ProForma of an MGF's SEQ line, or ""
    problem: Array  # object: why the spectrum cannot be searched (negative ions, say), or ""

    def __len__(self) -> int:
        return len(self.precursor_mz)
