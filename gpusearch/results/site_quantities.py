"""The table of modified sites by sample."""

import numpy as np
import pandas as pd

from gpusearch.compiled import Array
from gpusearch.results.candidate_sites import list_modifications
from gpusearch.results.quantity_tables import QuantifiedExperiment
from gpusearch.results.site_table import place_in_proteins

SITE_COLUMNS = (
    *("protein", "position", "residue", "modification", "mass", "terminus"),
    *("probability", "localisation_probability", "q_value", "accepted"),
)
_LOCALISED = 0.75
_SAME_MASS_DA = 0.02  # of a mass shift without a name, which the table of sites gives as a median


def site_quantities(experiment: QuantifiedExperiment, sites: pd.DataFrame | None) -> pd.DataFrame:
    """Roll up the peptidoforms that report each of the search's sites. SILAC and dimethyl labels are none."""
    if sites is None:
        return experiment.with_samples(pd.DataFrame(columns=list(SITE_COLUMNS)), *np.zeros((2, 0), np.int64))
    is_label = np.array([experiment.labels.is_label(mass_da) for mass_da in sites["mass"].tolist()], bool)
    sites = sites.loc[~is_label, list(SITE_COLUMNS)].reset_index(drop=True)
    return experiment.with_samples(sites, *_forms_of_sites(experiment, sites))


def _forms_of_sites(experiment: QuantifiedExperiment, sites: pd.DataFrame) -> tuple[Array, Array]:
    """Return pairs of a peptidoform and a site. If any peptidoform localises a site, only such ones count."""
    peptidoforms = experiment.identifications.peptidoforms
    listed = list_modifications(peptidoforms, _SAME_MASS_DA)
    placed = place_in_proteins(listed[listed["is_reported"]], peptidoforms, experiment.proteins)
    if not len(placed) or not len(sites):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    keys = ["protein", "position", "modification", "terminus"]
    pairs = placed.merge(sites[[*keys, "mass"]].reset_index(names="site"), on=keys, suffixes=("", "_of_site"))
    pairs = pairs[(pairs["mass"] - pairs["mass_of_site"]).abs() <= _SAME_MASS_DA]
    pairs = pairs[experiment.measured.named_as[pairs["psm"]] == pairs["psm"]].drop_duplicates(["psm", "site"])
    is_localised = pairs["probability"] >= _LOCALISED
    pairs = pairs[is_localised | ~pairs["site"].isin(pairs["site"][is_localised])]
    return pairs["psm"].to_numpy(np.int64), pairs["site"].to_numpy(np.int64)
