"""The options of a search: their defaults, and their checks."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.exclusion import net_of_fixed
from gpusearch.chemistry.modifications import (
    DEFAULT_FIXED,
    DEFAULT_VARIABLE,
    Modification,
    parse_modifications,
)
from gpusearch.chemistry.tolerance import Tolerance
from gpusearch.database.digestion import SLOTS, make_rules
from gpusearch.database.genetic_codes import parse_genetic_codes
from gpusearch.database.named_sequences import NamedSequences, ProteinSource
from gpusearch.database.sequences import LONGEST_PEPTIDE
from gpusearch.errors import InputError, InputWarning
from gpusearch.execution.memory import parse_memory
from gpusearch.psms.schema import TIER_NAMES
from gpusearch.results.settings_file import read_settings
from gpusearch.scoring.known_chemistry import FRAGMENTATIONS
from gpusearch.spectra.sources import expand_sources
from gpusearch.tiers.peptidoforms import PeptideSpace

USUAL_PEPTIDES_PER_SPECTRUM = 5
QUANTIFY_OPTIONS = ("design", "impurities", "min_purity", "transfers", "normalize")

_WIDEST_PRECURSOR_DA, _WIDEST_FRAGMENT_DA = 50.0, 2.0
_RANGES = {
    "missed_cleavages": (0, 50),
    "min_length": (3, LONGEST_PEPTIDE),
    "max_length": (3, LONGEST_PEPTIDE),
    "max_mods": (0, SLOTS),
    "max_isotope": (0, 5),
    "decoys": (1, 50),
    "peptides_per_spectrum": (1, 50),
    "threads": (1, 4096),
    "min_shift": (-2000.0, 2000.0),
    "max_shift": (-2000.0, 4000.0),
    "divergence": (0.0001, 0.7),
    "fdr": (1e-6, 1.0),
}
_CHOICES = {
    "fragmentation": FRAGMENTATIONS,
    "specificity": ("full", "semi", "none"),
    "depth": TIER_NAMES,
    "candidates": ("seeds", "profile", "ray"),
}
# In a settings file, a key may be spelled as its flag.
_FLAG_SPELLINGS = {"fixed_mod": "fixed_mods", "variable_mod": "variable_mods"}


@dataclass
class SearchSettings:
    """The keywords of `search`. None stands for a value that is chosen from the input."""

    spectra: Any = None
    db: Any = ()
    contaminants: Any = ()
    genome: Any = ()
    genetic_code: Any = 1
    annotation: Any = None
    precursor_tol: Tolerance | None = None
    fragment_tol: Tolerance | None = None
    fragmentation: str | None = None
    fixed_mods: Any = None
    variable_mods: Any = DEFAULT_VARIABLE
    enzyme: Any = "trypsin"
    missed_cleavages: int = 2
    specificity: str = "full"
    min_length: int = 7
    max_length: int = 40
    max_mods: int = 2
    max_isotope: int = 2
    depth: Any = None
    min_shift: float = -250.0
    max_shift: float = 500.0
    matrix: Any = "BLOSUM62"
    divergence: float | None = None
    candidates: str = "seeds"
    fdr: float = 0.01
    decoys: int | None = None
    refit: bool = True
    model: Any = None
    backend: Any = "auto"
    threads: int | None = None
    memory: str = "1GB"
    devices: Any = ()
    scheduler: Any = None
    checkpoint: Any = None
    peptides_per_spectrum: int | None = None
    retention_model: Any = None
    variants: Any = None
    sample: str | None = None
    junctions: Any = ()
    six_frames: bool = True
    splicing: bool = False
    predict_intensities: bool = True
    quantify: bool | None = None
    design: Any = None
    impurities: Any = None
    min_purity: float | None = None
    transfers: bool | None = None
    normalize: bool | None = None

    @classmethod
    def resolve(cls, config: str | os.PathLike[str] | None, given: dict[str, Any]) -> "SearchSettings":
        """Options given win over the settings file, and that over the defaults."""
        names = [column.name for column in fields(cls)]
        written = read_settings(config, "search") if config else {}
        written = {_FLAG_SPELLINGS.get(name, name): value for name, value in written.items()}
        for name in written.keys() - set(names):
            close = get_close_matches(name, names, n=1)
            raise InputError(
                f"{config}: {name}: not a setting" + (f"; did you mean {close[0]}?" if close else "")
            )
        return cls(**written | {name: value for name, value in given.items() if value is not None})

    def __post_init__(self) -> None:
        self.db, self.contaminants = (
            _proteins_of(self.db, "db"),
            _proteins_of(self.contaminants, "contaminants"),
        )
        if self.spectra is None:
            raise InputError("spectra: give at least one file of spectra")
        self._check_genome()
        self._check_machines()
        if self.depth is None:
            self.depth = "exact" if self.genome else "homology"
        for name, (low, high) in _RANGES.items():
            check_number(name, getattr(self, name), low, high)
        for name, choices in _CHOICES.items():
            setattr(self, name, check_choice(name, getattr(self, name), choices))
        if self.quantify is None:
            self.quantify = any(getattr(self, name) is not None for name in QUANTIFY_OPTIONS)
        for name in ("refit", "six_frames", "splicing", "predict_intensities", "quantify"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name}: {getattr(self, name)!r} is neither true nor false")
        if self.splicing and not self.genome:
            raise InputError("splicing: needs --genome")
        for low_name, high_name in (("min_length", "max_length"), ("min_shift", "max_shift")):
            if getattr(self, low_name) > getattr(self, high_name):
                raise InputError(
                    f"{low_name}: {getattr(self, low_name)} is above {high_name}, {getattr(self, high_name)}"
                )
        self.precursor_tol = check_tolerance("precursor_tol", self.precursor_tol, _WIDEST_PRECURSOR_DA)
        self.fragment_tol = check_tolerance("fragment_tol", self.fragment_tol, _WIDEST_FRAGMENT_DA)
        self.names_fixed_mods = self.fixed_mods is not None  # if not, the data may overrule the default
        self.fixed_mods = parse_modifications(self.fixed_mods if self.names_fixed_mods else DEFAULT_FIXED)
        self.variable_mods = parse_modifications(self.variable_mods)
        self.enzyme = Enzyme.parse(self.enzyme)
        if not self.enzyme.rule:
            self.specificity = "none"
        parse_memory(self.memory)

    def _check_genome(self) -> None:
        self.genome = paths_of(self.genome, "genome")
        if not self.db and not self.genome:
            raise InputError("db: give at least one protein FASTA file, with --db, or DNA, with --genome")
        codes = parse_genetic_codes(self.genetic_code)
        usual = codes.pop("")
        self.genetic_code = (
            [str(usual), *(f"{name}={code}" for name, code in codes.items())] if codes else usual
        )
        self.annotation = check_path("annotation", self.annotation)
        self.variants, self.junctions = (
            check_path("variants", self.variants),
            paths_of(self.junctions, "junctions"),
        )
        if self.sample is not None and not isinstance(self.sample, str):
            raise InputError(f"sample: {self.sample!r} is not a name")
        is_given = {name: bool(getattr(self, name)) for name in ("annotation", "variants", "junctions")}
        is_given |= {"genetic_code": self.genetic_code != 1, "six_frames": self.six_frames is False}
        if not self.genome and any(is_given.values()):
            raise InputError(f"{max(is_given, key=is_given.__getitem__)}: needs --genome")
        if self.variants and not self.annotation:
            raise InputError("variants: needs --annotation")
        if self.sample is not None and not self.variants:
            raise InputError("sample: needs --variants")
        if self.six_frames is False and not (self.annotation or self.junctions):
            raise InputError("six_frames: --no-six-frames needs --annotation or --junctions")

    def _check_machines(self) -> None:
        self.devices = check_devices(self.devices)
        self.checkpoint = check_path("checkpoint", self.checkpoint)
        if self.devices and self.backend == "cpu":
            raise InputError("devices: names GPUs, but the backend is cpu")
        if self.devices and self.scheduler is not None:
            raise InputError("devices: with a scheduler, each worker takes the first GPU that it sees")

    def peptide_space(self) -> PeptideSpace:
        variable = net_of_fixed(self.variable_mods, self.fixed_mods)
        rules = make_rules(
            self.fixed_mods,
            variable,
            max_mods=self.max_mods,
            lengths=(self.min_length, self.max_length),
            missed_cleavages=self.missed_cleavages,
            specificity=self.specificity,
        )
        return PeptideSpace(self.fixed_mods, variable, rules)

    def files(self) -> list[str]:
        """Return the files of spectra, with those of folders. Spectra that are given in memory add none."""
        sources = self.spectra if isinstance(self.spectra, list | tuple) else [self.spectra]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # reading them gives the same warnings
            paths = expand_sources([one for one in sources if isinstance(one, str | os.PathLike)])
        return [path for path in paths if isinstance(path, str)]

    def as_written(self) -> dict[str, Any]:
        """Return the settings for settings.toml. Python objects given in place of paths are left out."""
        values = {column.name: getattr(self, column.name) for column in fields(self)}
        sources = [self.spectra] if isinstance(self.spectra, str | os.PathLike) else self.spectra
        is_files = isinstance(sources, list | tuple) and all(
            isinstance(one, str | os.PathLike) for one in sources
        )
        values |= {
            "spectra": [os.fsdecode(source) for source in sources] if is_files else None,
            **{
                name: [one for one in values[name] if isinstance(one, str)] for name in ("db", "contaminants")
            },
            "enzyme": self.enzyme.name,
            "splicing": self.splicing or None,
            "quantify": self.quantify or None,
            **({} if self.quantify else dict.fromkeys(QUANTIFY_OPTIONS)),
            **{name: _texts(values[name]) for name in ("fixed_mods", "variable_mods")},
            **{name: str(values[name]) for name in ("precursor_tol", "fragment_tol") if values[name]},
            **{
                name: _text_or_none(values[name])
                for name in ("model", "retention_model", "matrix", "backend")
            },
            "devices": [device for device in self.devices if isinstance(device, int)] or None,
            "junctions": self.junctions or None,
            **{name: None if values[name] else False for name in ("six_frames", "predict_intensities")},
            # Repeating a search later must not depend on the cluster or the checkpoint that it once had.
            **dict.fromkeys(
                ["scheduler", "checkpoint", *(() if self.genome else ("genome", "genetic_code"))]
            ),
        }
        return {name: value for name, value in values.items() if value is not None}


def paths_of(given: Any, name: str) -> list[str]:
    listed = (
        [given] if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable) else list(given)
    )
    if not all(isinstance(path, str | os.PathLike) for path in listed):
        raise InputError(f"{name}: {given!r} is neither a path nor a list of paths")
    return list(dict.fromkeys(map(os.fsdecode, listed)))


def _proteins_of(given: Any, name: str) -> list[ProteinSource]:
    """Return FASTA files, and mappings of names to sequences."""
    sources: list[ProteinSource] = []
    for one in given if isinstance(given, list | tuple) else [given]:
        if isinstance(one, Mapping):
            one = NamedSequences(one, name)
        sources += [one] if isinstance(one, NamedSequences) else paths_of(one, name)
    return list(dict.fromkeys(sources))


def check_path(name: str, value: Any) -> str | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise InputError(f"{name}: {value!r} is not a path")
    return None if value is None else os.fsdecode(value)


def check_devices(given: Any) -> list[Any]:
    """Return GPU numbers, given as `0,1`, a number or a list. A list may also hold open back ends."""
    listed = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    devices = [one if hasattr(one, "run") else str(one).strip() for one in listed]
    texts = [one for one in devices if isinstance(one, str)]
    if not all(text.isdecimal() for text in texts) or len(set(map(int, texts))) < len(texts):
        raise InputError(f"devices: {given!r} is not a list of different GPU numbers, such as 0,1")
    return [int(one) if isinstance(one, str) else one for one in devices]


def check_number(name: str, value: Any, low: float, high: float) -> None:
    """If the limits are whole numbers, so must the value be."""
    kind = Integral if isinstance(low, int) else Real
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high
    ):
        raise InputError(
            f"{name}: {value!r} is not a {'whole ' * (kind is Integral)}number from {low:g} to {high:g}"
        )


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str | None:
    if value is not None and str(value).lower() not in choices:
        raise InputError(f"{name}: {value!r} is not one of {', '.join(choices)}")
    return None if value is None else str(value).lower()


def check_tolerance(name: str, value: Any, widest_da: float) -> Tolerance | None:
    tolerance = None if value is None else Tolerance.parse(value, name)
    if tolerance and tolerance.da_at(1000.0) > widest_da:
        advice = "; for an open search use --depth shift" * (name == "precursor_tol")
        raise InputError(f"{name}: {tolerance} is wider than the limit of {widest_da:g} Da{advice}")
    return tolerance


def _texts(mods: Iterable[Modification]) -> list[str]:
    return [str(mod) for mod in mods] or ["none"]


def _text_or_none(value: Any) -> str | None:
    return os.fsdecode(value) if isinstance(value, str | os.PathLike) else None
