"""Are modifications found, and put on the right residues, as often as their probabilities say?

python -m bench.sites [cysteine|phospho|unfixed|named|entrapment]

`phospho` compares with pyAscore if the Python that GPUSEARCH_PEER_PYTHON names has it.
"""

import gzip
import json
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import product
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import gpusearch as gs
from bench.common import DATA, PEER_PYTHON, work_path
from bench.entrapment import only_in_entrapment_entries, shuffled_copy
from bench.models import bare, labelled_path
from bench.runs import at_each_fdr, held_out_search, labelled_run, proteome, runs
from gpusearch.chemistry import unimod
from gpusearch.chemistry.masses import PROTON
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.confidence.localisation import LOCALISED_PROBABILITY
from gpusearch.jobs import search_tiers
from gpusearch.psms.site_probabilities import SiteProbability, parse_site_probabilities
from gpusearch.results.search import SearchResults
from gpusearch.scoring.modification_prior import SampleModifications

HUMAN_SETS = ("human_qeplus_hcd", "human_pepnet_hcd", "hela_blib_hcd")
DECOY_RESIDUES = ("AGS", "DEK", "LPV")  # for carbamidomethyl
BINS = (0.0, 0.5, 0.75, 0.9, 0.99, 1.0)
PHOSPHO_DA, OXIDATION_DA, CARBAMIDOMETHYL_DA = 79.966331, 15.994915, 57.021464

_ASCORE = """
import json, sys, numpy as np, pyascore
residues, mass, tolerance, spectra = json.load(sys.stdin)
ascore = pyascore.PyAscore(bin_size=100.0, n_top=10, mod_group=residues, mod_mass=mass, mz_error=tolerance)
if round(mass) == 80:
    ascore.add_neutral_loss("st", 97.976896)
for mz, intensity, charge, peptide, count, oxidised in spectra:
    ascore.score(
        np.array(mz), np.array(intensity), peptide, count, max(min(charge - 1, 2), 1),
        np.array(oxidised, np.uint32), np.full(len(oxidised), 15.994915, np.float32),
    )
    print(ascore.best_sequence)
"""


def all_psms(results: SearchResults) -> pd.DataFrame:
    return pd.concat([results.psms, results.coisolated_psms], ignore_index=True)


def reported_sites(psms: pd.DataFrame, name: str) -> Iterator[tuple[tuple, SiteProbability]]:
    for psm in psms.itertuples():
        for site, *_ in parse_site_probabilities(psm.peptide, psm.site_probabilities):
            if site.modification == name:
                yield psm, site


def calibration(title: str, sites: pd.DataFrame) -> None:
    """`sites` has a `probability` and a `residue`, which is right if it is Cys."""
    is_right, confident = sites.residue == "C", sites.probability >= LOCALISED_PROBABILITY
    bins = is_right.groupby(pd.cut(sites.probability, BINS), observed=True)
    stated = sites.probability.groupby(pd.cut(sites.probability, BINS), observed=True).mean()
    error = np.average(abs(stated - bins.mean()), weights=bins.size())
    print(f"  {title}: {is_right[confident].mean():.1%} of the {confident.sum()} confident sites are on Cys")
    print(f"    {len(sites)} sites in all, with a mean calibration error of {error:.3f}")
    for (span, right), count, mean in zip(bins.mean().items(), bins.size(), stated, strict=True):
        print(f"    {span}: {count:4} stated {mean:.3f}, on Cys {right:.3f}")


def beside_ascore(psms: pd.DataFrame, residues: str) -> None:
    """Count the sites on Cys, at any probability, in the PSMs that have their label's sequence."""
    ours = theirs = total = 0
    for name in HUMAN_SETS:
        spectra, given = gs.read_spectra(labelled_path(name)), {}
        for psm, site in reported_sites(psms[psms.file == str(labelled_path(name))], "Carbamidomethyl"):
            label = Peptidoform.parse(spectra.label[psm.spectrum_index])
            if bare(label.sequence) == bare(psm.peptide) and "C" in psm.peptide:
                count = psm.site_probabilities.count(";") + 1 - psm.proforma.count("+15.99")
                given[psm.spectrum_index] = psm.peptide, count, sorted(positions_of(label, OXIDATION_DA))
                ours, total = ours + (psm.peptide[site.position - 1] == "C"), total + 1
        peer = run_ascore(spectra, given, residues, CARBAMIDOMETHYL_DA, 0.02)
        theirs += sum(given[row][0][at - 1] == "C" for row, sites in peer.items() for at in sites)
    print(
        f"    of {total} sites in rightly identified peptides, {ours} are on Cys, and {theirs} with pyAscore"
    )


def cysteine() -> None:
    """Let carbamidomethyl loose. A site on the wrong one of two Cys cannot be seen, since both hold it."""
    of_psms, of_table = [], []
    for residues in DECOY_RESIDUES:
        results = held_out_search(
            labelled_run(HUMAN_SETS[0], proteome("human")),
            spectra=[labelled_path(name) for name in HUMAN_SETS],
            fixed_mods="none",
            variable_mods=["M:Oxidation", f"C{residues}:Carbamidomethyl"],
            refit=False,
            depth="exact",
        )
        found = reported_sites(results.psms, "Carbamidomethyl")
        rows = [(site.probability, psm.peptide[site.position - 1]) for psm, site in found]
        of_psms.append(pd.DataFrame(rows, columns=["probability", "residue"]))
        of_table.append(results.sites.query("modification == 'Carbamidomethyl'"))
        calibration(f"C and {residues}", of_psms[-1])
        beside_ascore(results.psms, f"C{residues}")
    table = pd.concat(of_table, ignore_index=True)
    calibration("All PSMs", pd.concat(of_psms, ignore_index=True))
    calibration("All rows of sites.tsv", table)
    for flr in (0.01, 0.05):
        passed = table[table.q_value <= flr]
        print(f"  At {flr:.0%} FLR: {(passed.residue != 'C').sum()} of {len(passed)} sites are not on Cys")


class PhosphoSet(NamedTuple):
    name: str
    spectra: gs.SpectrumBatch
    labels: list[Peptidoform]  # some of phospho_hcd8 have more modifications than their precursor allows
    fragmentation: str
    tolerance_da: float


def phospho_sets() -> Iterator[PhosphoSet]:
    spectra = gs.read_spectra(labelled_path("human_phospho_iontrap"))
    labels = [Peptidoform.parse(label) for label in spectra.label]
    yield PhosphoSet("human_phospho_iontrap", spectra, labels, "cid", 0.5)
    with gzip.open(DATA / "runs/phospho_hcd8_luciphor.idXML.gz", "rt") as file:
        calls = re.findall(r'<PeptideHit [^>]*sequence="([^"]+)"', file.read())
    labels = [Peptidoform.parse(call.replace("(", "[").replace(")", "]")) for call in calls]
    spectra = gs.read_spectra(DATA / "runs/phospho_hcd8.mzML.gz")
    yield PhosphoSet("phospho_hcd8", spectra, labels, "hcd", 0.02)


def positions_of(peptide: Peptidoform, mass_da: float) -> set[int]:
    return {at for at, delta in enumerate(peptide.deltas, 1) if abs(delta - mass_da) < 0.1}


def run_ascore(
    spectra: gs.SpectrumBatch, peptides: dict[int, tuple[str, int, list[int]]], residues: str, mass_da: float,
    tolerance_da: float,
) -> dict[int, set[int]]:  # fmt: skip
    """Return pyAscore's sites, given for some rows the sequence, the count to place and the oxidised Met."""
    given = [
        [
            *(values.astype(float).tolist() for values in spectra.peaks(row)),
            int(spectra.charges[row][0]),
            *peptide,
        ]
        for row, peptide in peptides.items()
    ]
    job = json.dumps([residues, mass_da, tolerance_da, given])
    done = subprocess.run([PEER_PYTHON, "-c", _ASCORE], input=job, capture_output=True, text=True)
    if done.returncode:
        print(f"  no pyAscore: {done.stderr.strip().splitlines()[-1]}")
        return {}
    best = map(Peptidoform.parse, done.stdout.split())
    return {row: positions_of(peptide, mass_da) for row, peptide in zip(peptides, best, strict=True)}


def fitting_the_precursor(data: PhosphoSet, row: int) -> tuple[str, int, list[int]]:
    sequence = data.labels[row].sequence
    methionines = [at for at, residue in enumerate(sequence, 1) if residue == "M"]
    methionines.sort(key=lambda at: not data.labels[row].deltas[at - 1])
    mass_da = (data.spectra.precursor_mz[row] - PROTON) * data.spectra.charges[row][0]
    added_da = mass_da - Peptidoform.parse(sequence).mass_da
    count, oxidised = min(
        product(range(1, 5), range(len(methionines) + 1)),
        key=lambda counts: abs(added_da - counts[0] * PHOSPHO_DA - counts[1] * OXIDATION_DA),
    )
    return sequence, count, sorted(methionines[:oxidised])


def phospho_search(data: PhosphoSet, residues: str, **options) -> SearchResults:
    """The database has the labels' peptides, beside the contaminants. So few spectra cannot show 1% FDR."""
    fasta = work_path(f"{data.name}-peptides.fasta")
    fasta.write_text("".join(f">PEPTIDE{row}\n{label.sequence}\n" for row, label in enumerate(data.labels)))
    return gs.search(
        data.spectra, [fasta, proteome("contaminants")], precursor_tol="20ppm",
        fragment_tol=f"{data.tolerance_da}Da", fragmentation=data.fragmentation, depth="exact", fdr=0.05,
        variable_mods=["M:Oxidation", f"{residues}:Phospho"], max_mods=4, missed_cleavages=3, **options,
    )  # fmt: skip


def phospho() -> None:
    """The labels are other engines' calls. Ala, which holds no phosphate, is the decoy residue."""
    for data, residues in product(phospho_sets(), ("STY", "STYA")):
        given = {row: fitting_the_precursor(data, row) for row in range(len(data.labels))}
        print(f"{data.name}, {residues}: {sum(count for _, count, _ in given.values())} phosphates")
        peer = run_ascore(data.spectra, given, residues, PHOSPHO_DA, data.tolerance_da)
        labelled = [positions_of(label, PHOSPHO_DA) for label in data.labels]
        for refit in (False, True):
            results = phospho_search(data, residues, refit=refit)
            psms = results.spectra[results.spectra.peptide == [label.sequence for label in data.labels]]
            agreed = sum(
                site.position in labelled[psm.Index] for psm, site in reported_sites(psms, "Phospho")
            )
            print(f"  refit {refit}: {agreed} agree with the labels, in {len(psms)} identified spectra")
            if peer:
                counts = np.array([len(sites & labelled[row]) for row, sites in peer.items()])
                print(f"    pyAscore: {counts[psms.index].sum()} in those spectra, and {counts.sum()} in all")
            sites = results.sites.query("modification == 'Phospho'")
            for flr in (0.01, 0.05, 0.1, 1.0) if "A" in residues else ():
                passed = sites[sites.q_value <= flr]
                print(
                    f"    at {flr:.0%} FLR: {(passed.residue == 'A').sum()} of {len(passed)} sites are on Ala"
                )


def unfixed() -> None:
    for name in HUMAN_SETS[:2]:
        run = labelled_run(name, proteome("human"))
        right, found = held_out_search(run).psms, held_out_search(run, fixed_mods="none")
        both = right.merge(found.psms, "left", "spectrum_index", suffixes=("", "_found"))
        is_same = both.peptide.map(bare) == both.peptide_found.fillna("").map(bare)
        has_cys, head = both.peptide.str.contains("C"), found.modifications.iloc[0]
        print(
            f"{name}: {is_same.sum()} of the {len(right)} PSMs of the right search are found, and "
            f"{is_same[has_cys].sum()} of the {has_cys.sum()} with Cys; modifications.tsv is headed by "
            f"{head.modification} on {head.residue}, in {head.spectra} PSMs"
        )


def has_named_shift(psms: pd.DataFrame) -> pd.Series:
    return psms.changes.map(lambda changes: any(map(unimod.by_name, changes.split(";"))))


def named() -> None:
    """Count the PSMs with a named shift, and show how some well-known ones are called."""
    for title, refitting in (("Without the first pass", no_first_pass()), ("With it", nullcontext())):
        with refitting:
            psms = all_psms(held_out_search(runs()["human-hcd"]))
        is_named = has_named_shift(psms)
        print(
            f"{title}: {is_named.sum()} of {len(psms)} PSMs, {(psms['rank'][is_named] == 1).sum()} of rank 1"
        )
    print(
        "Deamidations by tier:", psms[psms.changes.str.contains("Deamidated")].tier.value_counts().to_dict()
    )
    shown = psms[psms.peptide.str.contains("NGNYCVLQMDQSYKPDENEVR|YPIEH[GA]I")]
    print(shown[["peptide", "changes", "alternatives", "site_probabilities"]].to_string(index=False))
    bsa = runs()["bsa1"] | {"spectra": [runs()[f"bsa{number}"]["spectra"] for number in (1, 2, 3)]}
    table = held_out_search(bsa, depth="shift").modifications
    print(table[abs(table.mass - 210.99) < 0.01][["modification", "mass", "residue", "spectra"]])


def no_first_pass() -> AbstractContextManager:
    return mock.patch.object(search_tiers, "learn_modifications", return_value=SampleModifications())


def entrapment(seeds: int = 2) -> None:
    """Count the PSMs that fall only in a shuffled copy of the database, at --depth shift."""
    fdrs, tables = (0.01, 0.05), []
    for name, seed in product(("human-hcd", "bsa1", "bsa2", "bsa3"), range(seeds)):
        run = runs()[name]
        db = [*run["db"], *(shuffled_copy(fasta, seed) for fasta in run["db"])]
        for fdr, results in zip(fdrs, at_each_fdr(run, fdrs, db=db, depth="shift"), strict=True):
            psms = all_psms(results)
            psms["entrapped"], psms["named"] = only_in_entrapment_entries(psms), has_named_shift(psms)
            tables.append(psms.assign(fdr=fdr, run=name.rstrip("123")))
    pooled = pd.concat(tables)
    for rows in ("tier == 'exact'", "tier == 'shift'", "named", "named and rank > 1"):
        for (name, fdr), entrapped in pooled.query(rows).groupby(["run", "fdr"]).entrapped:
            counts = f"{entrapped.sum()} of {len(entrapped)} entrapped"
            print(f"{name}, {rows}, at {fdr:.0%}: {counts}, FDP {2 * entrapped.mean():.2%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cysteine, phospho, unfixed, named, entrapment)}
    for part in sys.argv[1:] or parts:
        parts[part]()
