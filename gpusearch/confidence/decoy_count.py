"""How many decoys to search for each target."""

_SPECTRA_FOR_ONE_DECOY = 4000
_CHEAP_WORK = 15_000_000_000  # spectra times residues: a second or two, which small tiers repay
_MOST_DECOYS = 10
_MOST_DECOY_RESIDUES = 150_000_000


def choose_decoys_per_target(spectra: int, residues: int) -> int:
    """Return more decoys for fewer spectra, since few matches cannot show an FDR of 1% with one decoy each.

    The choice depends on sizes alone, and never on a score.
    """
    wanted = max(-(-_SPECTRA_FOR_ONE_DECOY // spectra), _CHEAP_WORK // (spectra * residues))
    return max(min(wanted, _MOST_DECOYS, _MOST_DECOY_RESIDUES // residues), 1)
