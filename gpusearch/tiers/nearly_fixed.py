"""Lets the homology tier take as fixed a modification that most of the sample's residues of one kind have.

An alignment can afford only a few changes, so it would lose the peptides that hold such a residue.
"""

import math
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from gpusearch.chemistry.masses import to_units
from gpusearch.chemistry.modifications import Modification, residue_masses
from gpusearch.psms.changes import Change
from gpusearch.psms.site_probabilities import (
    SiteProbability,
    parse_site_probabilities,
    site_probabilities_text,
)
from gpusearch.scoring.alphabet import Alphabet
from gpusearch.scoring.modification_prior import CommonModification
from gpusearch.scoring.scorer import ScoredSpectra
from gpusearch.tiers.context import Candidates, SearchContext, TierSearch
from gpusearch.tiers.peptidoforms import PeptideSpace
from gpusearch.tiers.shift_names import label_of


def with_nearly_fixed(tier: TierSearch, search: SearchContext, scored: ScoredSpectra) -> Candidates:
    """Run the tier with these modifications fixed, and report them as the mass shifts that they are."""
    learned, space = search.scorer.modifications, search.space
    if not (nearly_fixed := learned.nearly_fixed):
        return tier(search, scored)
    fixed = space.fixed + tuple(Modification(one.site, "", one.explanation.mass_da) for one in nearly_fixed)
    rules = space.rules._replace(residue_mass=to_units(residue_masses(fixed)))
    others = tuple(one for one in learned.common if one.site not in [each.site for each in nearly_fixed])
    scorer = replace(
        search.scorer,
        alphabet=Alphabet.of(fixed, space.variable),
        modifications=replace(learned, common=others),
    )
    found = tier(replace(search, scorer=scorer, space=PeptideSpace(fixed, space.variable, rules)), scored)
    for one in nearly_fixed:
        found = _as_shifts(found, one)
    return found


def _as_shifts(found: Candidates, common: CommonModification) -> Candidates:
    explanation, residue = common.explanation, common.site
    count, db_count = (
        pc.count_substring(one, residue).to_numpy() for one in (found.peptide, found.db_peptide)
    )
    changes, texts = found.changes.to_pylist(), found.site_probabilities.to_pylist()
    for row in np.flatnonzero(count).tolist():
        peptide = found.peptide[row].as_py()
        positions = [at for at, letter in enumerate(peptide, 1) if letter == residue]
        sites = [(SiteProbability(at, label_of(explanation), 1.0),) for at in positions]
        texts[row] = site_probabilities_text(
            peptide, [*parse_site_probabilities(peptide, texts[row]), *sites]
        )
        changes[row] += [Change(0, name=explanation.name)._asdict()] * (len(sites) if explanation.name else 0)
    prior_nats = count * math.log(common.rate)
    return replace(
        found,
        changes=changes,
        site_probabilities=texts,
        mass_shift=found.mass_shift + db_count * explanation.mass_da,
        score=found.score + prior_nats,
        peptide_prior=found.peptide_prior + prior_nats,
    )
