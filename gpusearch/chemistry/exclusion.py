"""Whether a variable modification replaces the fixed one on its site, or is added to it.

Every kernel adds a variable mass to the fixed ones. So a modification that replaces another is searched with
the difference of their masses, and keeps its name.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from gpusearch.chemistry.masses import RESIDUE_MASS
from gpusearch.chemistry.modifications import Modification
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.errors import InputWarning

# Unimod gives its mass relative to free Cys, so this terminal modification also replaces the side chain's.
PYRO_CARBAMIDOMETHYL_DA = 39.994915

_ISOTOPES = "Label:"
# These leave the site's reactive group as it is.
_ALWAYS_ADDED = ("Oxidation", "Met-loss")
_ADDED_ON_A_SIDE_CHAIN = ("Ammonia-loss", "Dehydrated")  # on a terminus, they close a ring
# These leave an amine, or bring their own, and it takes the tag.
_ADDED_ON_AN_AMINE = ("Methyl", "GG", "GGQ", "LRGG", "QTGG", "QQTGG", "NQTGG")
_SAME_DA = 1e-3


def net_of_fixed(variable: Iterable[Modification], fixed: Sequence[Modification]) -> tuple[Modification, ...]:
    """Return the variable modifications, each with the mass that it adds to a site with its fixed ones.

    One whose residues differ in what it replaces is split into several.

    >>> from gpusearch.chemistry.modifications import parse_modifications
    >>> variable, fixed = parse_modifications("KS:Acetyl"), parse_modifications("K:TMT6plex")
    >>> [(mod.residues, mod.name, mod.mass_da) for mod in net_of_fixed(variable, fixed)]
    [('K', 'Acetyl', -187.152367), ('S', 'Acetyl', 42.010565)]
    """
    return tuple(part for mod in variable for part in _net_parts(mod, fixed))


def with_pyro_carbamidomethyl(peptide: Peptidoform, variable: Iterable[Modification]) -> Peptidoform:
    """Write pyro-carbamidomethyl as it was named, and not as a loss from an alkylated Cys."""
    if (
        peptide.nterm
        and abs(peptide.nterm + peptide.deltas[0] - PYRO_CARBAMIDOMETHYL_DA) < _SAME_DA
        and any(_is_pyro_carbamidomethyl(mod) and mod.fits(peptide.sequence[0]) for mod in variable)
    ):
        return replace(peptide, nterm=PYRO_CARBAMIDOMETHYL_DA, deltas=(0.0, *peptide.deltas[1:]))
    return peptide


def _net_parts(mod: Modification, fixed: Sequence[Modification]) -> Iterator[Modification]:
    residues_by_loss: dict[float, str] = defaultdict(str)
    for residue in mod.residues or sorted(RESIDUE_MASS):
        residues_by_loss[sum(one.mass_da for one in fixed if _replaces(mod, one, residue))] += residue
    for replaced_da, residues in residues_by_loss.items():
        net_da = round(mod.mass_da - replaced_da, 6) if replaced_da else mod.mass_da
        if replaced_da and abs(net_da) < _SAME_DA:
            warnings.warn(
                f"variable_mods: {mod} is fixed on {mod.terminus or residues} too, and so is always there; "
                "to make it optional, leave it out of --fixed-mod, or give --fixed-mod none",
                InputWarning,
                stacklevel=2,
            )
        else:
            is_split = len(residues_by_loss) > 1
            yield replace(mod, residues=residues if is_split else mod.residues, mass_da=net_da)


def _replaces(variable: Modification, fixed: Modification, residue: str) -> bool:
    if variable.is_given_as_mass or not fixed.fits(residue):
        return False
    if _is_pyro_carbamidomethyl(variable) and not fixed.terminus:
        return not (fixed.unimod_entry and fixed.unimod_entry.name.startswith(_ISOTOPES))
    # A fixed modification of the peptide's terminus is on the protein's terminus too.
    if fixed.terminus not in (variable.terminus, variable.terminus[-5:]) or not fixed.unimod_entry:
        return False
    parts, fixed_name = variable.name.split("+"), fixed.unimod_entry.name
    if fixed_name in parts:  # as in Label:13C(6)+Acetyl, whose mass holds the label's
        return True
    is_only_isotopes = fixed_name.startswith(_ISOTOPES) and "+" not in fixed_name
    return not is_only_isotopes and not all(_is_added(part, variable.terminus, residue) for part in parts)


def _is_added(name: str, terminus: str, residue: str) -> bool:
    is_amine = terminus.endswith("nterm") or (not terminus and residue == "K")
    return (
        name.startswith((_ISOTOPES, "Cation:"))
        or name in _ALWAYS_ADDED
        or (name in _ADDED_ON_A_SIDE_CHAIN and not terminus)
        or (name.partition(":")[0] in _ADDED_ON_AN_AMINE and is_amine)
    )


def _is_pyro_carbamidomethyl(mod: Modification) -> bool:
    return mod.name == "Pyro-carbamidomethyl" and mod.terminus.endswith("nterm")
