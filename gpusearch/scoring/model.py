"""The intensity model, and its file."""

import io
import json
import os
import zipfile
import zlib
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpusearch.backends.arrays import Forest, IonTypes
from gpusearch.backends.interface.evidence import PEAK_FEATURES
from gpusearch.backends.interface.score import LEVELS, SITE_FEATURES
from gpusearch.chemistry.masses import WATER, to_units
from gpusearch.errors import InputError

FORMAT_VERSION = 1
MOST_ION_TYPES = 8
MODEL_FILE = "model.npz"  # in the output folder of `train`


class IonType(NamedTuple):
    name: str
    side: int  # 0 for a prefix (N-terminal) ion, 1 for a suffix ion
    charge: int
    offset_da: float  # the neutral fragment's mass minus the sum of its residues


COLLISION_IONS = (
    IonType("b", 0, 1, 0.0),
    IonType("y", 1, 1, WATER),
    IonType("b++", 0, 2, 0.0),
    IonType("y++", 1, 2, WATER),
)


@dataclass(frozen=True, eq=False)
class Model:
    fragmentation: str
    high_resolution: bool
    ions: tuple[IonType, ...]
    # "peaks": for each peak, the log odds of being each type of ion against being none.
    # "breaks": for each fragmentation site, how its residues change the odds of its ions' intensity levels.
    forests: dict[str, Forest]
    notes: dict[str, str] = field(default_factory=dict)  # what it was trained on

    @property
    def ion_types(self) -> IonTypes:
        _, side, charge, offset = zip(*self.ions, strict=True)
        return IonTypes(np.array(side, np.int32), np.array(charge, np.int32), to_units(np.array(offset)))

    def save(self, path: str | Path) -> None:
        """Write the model as a NumPy archive of plain arrays, with a JSON header."""
        header = {
            "format_version": FORMAT_VERSION,
            "fragmentation": self.fragmentation,
            "high_resolution": self.high_resolution,
            "ions": self.ions,
            "forests": list(self.forests),
            "notes": self.notes,
        }
        arrays = {
            f"{name}.{part}": array
            for name, forest in self.forests.items()
            for part, array in forest._asdict().items()
        }
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
        with Path(path).open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)

    @classmethod
    def load(cls, source: "str | os.PathLike[str] | Model") -> "Model":
        if isinstance(source, Model):
            return source
        try:
            return cls._parse(model_path(source).read_bytes(), str(source))
        except OSError as error:
            raise InputError(f"{source}: cannot read the model: {error.strerror}") from None

    @classmethod
    def shipped(cls, name: str) -> "Model":
        return cls._parse(files(__package__).joinpath("models", f"{name}.npz").read_bytes(), name)

    @classmethod
    def _parse(cls, content: bytes, source: str) -> "Model":
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format_version"] > FORMAT_VERSION:
                    raise InputError(f"{source}: this model is from a newer gpusearch; upgrade to read it")
                forests = {
                    name: Forest(*(archive[f"{name}.{part}"] for part in Forest._fields))
                    for name in header["forests"]
                }
            ions = tuple(IonType(*ion) for ion in header["ions"])
            model = cls(header["fragmentation"], header["high_resolution"], ions, forests, header["notes"])
            if model._is_valid():
                return model
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            pass
        raise InputError(f"{source}: not a model from `gpusearch train`, or a damaged one")

    def _is_valid(self) -> bool:
        """Check every shape and index, because the kernels read these arrays without bounds checks."""
        return (
            0 < len(self.ions) <= MOST_ION_TYPES
            and all(ion.side in (0, 1) and ion.charge in (1, 2, 3) for ion in self.ions)
            and is_sound(self.forests["peaks"], len(PEAK_FEATURES), len(self.ions))
            and is_sound(self.forests["breaks"], len(SITE_FEATURES), LEVELS**2)
        )


def model_path(source: str | os.PathLike[str]) -> Path:
    """Return the path of a model file, given the file itself or an output folder of `train`."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"model: expected the path of a file from `train`, not {type(source).__name__}")
    return Path(source, MODEL_FILE) if os.path.isdir(source) else Path(source)


def is_sound(forest: Forest, features: int, outputs: int) -> bool:
    trees, nodes = forest.feature.shape
    return (
        tuple(array.dtype for array in forest) == (np.uint8, np.int32, np.int16)
        and nodes & (nodes + 1) == 0
        and forest.threshold.shape == (trees, nodes)
        and forest.leaves.shape == (trees, nodes + 1, outputs)
        and int(forest.feature.max(initial=0)) < features
    )
