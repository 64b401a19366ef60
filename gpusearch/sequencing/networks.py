"""The two networks of de novo sequencing, and their storage in a model file beside the decision trees."""

import io
import zipfile
import zlib
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpusearch.compiled import Array
from gpusearch.errors import InputError
from gpusearch.scoring.model import Model
from gpusearch.sequencing.confidence import CONFIDENCE_FEATURES
from gpusearch.sequencing.features import FEATURES
from gpusearch.sequencing.network import Network

NETWORK_VERSION = 1
_PREFIX = "denovo."


class Networks(NamedTuple):
    ranking: Network | None  # None where none was trained for the fragmentation
    confidence: Network
    known: Array  # uint32: the `peptide_keys` of all the peptides that they were trained on

    @classmethod
    def shipped(cls, model: Model) -> "Networks":
        """Return the shipped networks for this model's fragmentation and resolution."""
        is_collision = model.fragmentation in ("hcd", "cid")
        kind = "high" if model.high_resolution else "low-hcd" if model.fragmentation == "hcd" else "low-cid"
        name = f"denovo-{kind}.npz"
        found = cls._parse(files("gpusearch.scoring").joinpath("models", name).read_bytes(), name)
        assert found
        return found if is_collision else found._replace(ranking=None)

    @classmethod
    def load(cls, path: str | Path) -> "Networks | None":
        """Read the networks of a model file. Returns None if the file holds only decision trees."""
        try:
            return cls._parse(Path(path).read_bytes(), str(path))
        except OSError as error:
            raise InputError(f"{path}: cannot read the model: {error.strerror}") from None

    def add_to(self, path: str | Path) -> None:
        """Append the networks to a NumPy archive, such as a model file, creating it if need be."""
        arrays = {"version": np.array(NETWORK_VERSION), "known": self.known}
        for name, network in (("ranking", self.ranking), ("confidence", self.confidence)):
            for part, layer in network._asdict().items() if network else ():
                arrays[f"{name}.{part}"] = layer.astype(np.float16)
        with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
            for name, array in arrays.items():
                with archive.open(f"{_PREFIX}{name}.npy", "w") as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    @classmethod
    def _parse(cls, content: bytes, source: str) -> "Networks | None":
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                arrays = {n.removeprefix(_PREFIX): archive[n] for n in archive if n.startswith(_PREFIX)}
            if not arrays:
                return None
            if int(arrays["version"]) > NETWORK_VERSION:
                raise InputError(f"{source}: this model is from a newer gpusearch; upgrade to read it")
            ranking = _network(arrays, "ranking", FEATURES) if "ranking.first" in arrays else None
            return cls(ranking, _network(arrays, "confidence", CONFIDENCE_FEATURES), arrays["known"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{source}: not a model from `gpusearch train`, or a damaged one") from None


def peptide_keys(sequences: Iterable[str]) -> Array:
    """Return a checksum of each bare sequence, with I as L, to assign folds and recognise known peptides."""
    return np.array([zlib.crc32(sequence.replace("I", "L").encode()) for sequence in sequences], np.uint32)


def _network(arrays: dict[str, Array], name: str, features: int) -> Network:
    network = Network(
        *(np.ascontiguousarray(arrays[f"{name}.{part}"], np.float32) for part in Network._fields)
    )
    if not network.fits(features):  # compiled loops index these arrays unchecked
        raise ValueError(name)
    return network
