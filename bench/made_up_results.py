"""The results of a made-up search, of any size, with every kind of match."""

import numpy as np
import pandas as pd

from gpusearch.chemistry.masses import PROTON, STANDARD_RESIDUES, WATER
from gpusearch.chemistry.proforma import Peptidoform
from gpusearch.confidence.qvalues import RankedMatches, q_values
from gpusearch.results.search import SearchResults

HOSTILE_PROTEIN = "<script>alert(1)</script>&lt"
HOSTILE_TITLE = '=HYPERLINK("x")\t</script><img src=x onerror=alert(1)>\x01é'
SETTINGS = {
    "spectra": ["a/run é.mzML", "b/run é.mgf"],
    "db": ["proteins.fasta"],
    "precursor_tol": "20ppm",
    "fragment_tol": "0.02Da",
    "fixed_mods": ["C+57.021464"],
    "variable_mods": ["M+15.994915", "protein-nterm:Acetyl", "cterm-0.984016"],
    "enzyme": "trypsin",
    "missed_cleavages": 2,
    "specificity": "full",
    "fdr": 0.01,
    "decoys": 1,
}
# tier, then the start of: the database peptide, the ProForma, and each side of the alignment; shift, changes
KINDS = [
    *[("exact", "AMSTC", "AMSTC[+57.0215]", "AMSTC", "AMSTC", 0.0, "")] * 4,
    ("exact", "AMSTC", "[+42.0106]-AM[+15.9949]STC[+57.0215]", "AMSTC", "AMSTC", 0.0, ""),
    ("shift", "GAST", "G(AST)[+79.9663]", "GAST", "GAST", 79.9663, "Phospho"),
    ("shift", "AMST", "VMST", "VMST", "AMST", 28.0313, "A17V"),
    ("shift", "AC", "(AC[+57.0215])[-12.3456]", "AC", "AC", -12.3456, ""),
    ("shift", "QAST", "Q[-17.0265]AST", "QAST", "QAST", -17.0265, "Gln->pyro-Glu"),
    ("shift", "GCA", "GC[+73.0164]A", "GCA", "GCA", 15.9949, "Oxidation"),
    ("homology", "AMST", "V(?MS)DG", "VMSDG", "AMST-", 99.032, "A17V;T20D"),
]


def made_up_peptides(count, random):
    rows = []
    for i, tail in enumerate(random.choice(list(STANDARD_RESIDUES.replace("C", "")), (count, 9)).tolist()):
        tail = "".join(tail) + "K"
        tier, db, proforma, aligned, aligned_db, shift, changes = KINDS[i % len(KINDS)]
        parsed = Peptidoform.parse(proforma + tail + ("-[-0.9840]" if i % 50 == 4 else ""))
        proteins = [HOSTILE_PROTEIN if i < 5 else f"P{i // 5}", *([f"P{i // 5}-2"] if i % 3 == 0 else [])]
        prefixes = np.array(parsed.prefix_masses)
        rows.append(
            {
                "peptide": parsed.sequence,
                "proforma": parsed.proforma,
                "db_peptide": db + tail,
                "proteins": ";".join(proteins),
                "start": ";".join([str(17 + 20 * (i % 5))] * len(proteins)),
                "tier": tier,
                "mass_shift": shift,
                "changes": changes,
                "residue_confidence": ";".join(["0.5"] + ["0.99"] * (len(parsed.sequence) - 1)),
                "peptide_mass": parsed.mass_da,
                "previous_residue": "-K"[i % 2],
                "next_residue": "A-"[i % 2],
                "aligned_peptide": aligned + tail,
                "aligned_db": aligned_db + tail,
                "ions": np.append(prefixes[:-1], prefixes[-1] - prefixes[:-1] + WATER) + PROTON,
            }
        )
    return pd.DataFrame(rows)


def with_shared_spectra(frame, share, random):
    """Move a share of the PSMs into the spectrum before them, and order each spectrum as a search does."""
    has_psm = frame.peptide != ""
    is_coisolated = (random.random(len(frame)) < share) & has_psm & has_psm.shift(fill_value=False)
    is_coisolated[:3] = False
    spectrum = (~is_coisolated).cumsum() - 1
    first = frame[~is_coisolated].iloc[spectrum].set_axis(frame.index)
    shared = ["file", "spectrum_id", "retention_time", "reporter_126"]
    frame = frame.assign(
        **{name: first[name] for name in shared},
        spectrum_index=spectrum - spectrum.groupby(first.file).transform("min"),
        spectrum=spectrum,
        is_coisolated=is_coisolated,
        precursor_mz_as_read=first.precursor_mz,
        charge_as_read=first.charge,
        precursor_error_ppm=frame.precursor_error_ppm.mask(frame.index % 11 == 10),  # a whole DIA window
    )
    frame = frame.iloc[np.lexsort((frame.status != "accepted", spectrum))]
    rank = frame.groupby("spectrum").cumcount() + 1
    return frame.assign(rank=rank, reporter_126=frame.reporter_126.where(rank == 1))


def made_up_arguments(count, true_share=0.5, seed=0, coisolated_share=0.0):
    """Return the arguments of SearchResults, for `count` rows."""
    random = np.random.default_rng(seed)
    peptides = made_up_peptides(max(min(count // 2, 60_000), 1), random)
    drawn = random.integers(len(peptides), size=count)
    drawn[:2] = 0
    ions = peptides.pop("ions").tolist()
    frame = peptides.iloc[drawn].reset_index(drop=True)
    index, half = np.arange(count), (count + 1) // 2
    true = (random.random(count) < true_share) | (index < 2)
    is_decoy = ~true & (random.random(count) < 0.5)
    score = random.normal(25 * true, 3 + 4 * true) + 30 * (index < 2)
    charge = random.integers(2, 4, count)
    frame = frame.assign(
        file=np.where(index < half, *SETTINGS["spectra"]),
        spectrum_index=index % max(half, 1),
        spectrum_id=[
            HOSTILE_TITLE if i == 1 else f"controllerType=0 controllerNumber=1 scan={i + 5}" for i in index
        ],
        charge=charge,
        precursor_mz=frame.peptide_mass / charge + PROTON,
        retention_time=np.where(index % 7 == 3, np.nan, index * 0.1),
        proteins=frame.proteins.mask(is_decoy, "DECOY_" + frame.proteins.str.replace(";", ";DECOY_")),
        score=score,
        rescore=score / 10,
        q_value=q_values(score, is_decoy),
        error_probability=RankedMatches(score, is_decoy).error_probabilities(),
        sequence_confidence=random.random(count),
        isotope_error=0,
        precursor_error_ppm=random.normal(1, 2, count),
        fragment_error_ppm=random.normal(0, 3, count),
        matched_ions=12,
        missed_cleavages=0,
        fragmentation="hcd",
        contaminant=drawn // 5 == 1,
        peak_count=200,
        is_decoy=is_decoy,
        reporter_126=random.random(count),
        **{f"feature_{i}": score * (i == 0) + random.normal(0, 1, count) for i in range(12)},
    )
    frame["status"] = np.select([is_decoy, frame.q_value > 0.01], ["decoy", "above the FDR"], "accepted")
    unmatched = index % 20 == 19
    for name in [*peptides, "score", "rescore", "q_value", "error_probability", "matched_ions"]:
        frame[name] = frame[name].mask(unmatched, np.nan if frame[name].dtype.kind in "if" else "")
    frame.loc[unmatched, ["status", "is_decoy"]] = ["too few peaks", False]
    noise = random.uniform(100, 1800, 200)
    heights = np.concatenate([random.uniform(20, 100, 30), random.exponential(3, 170)]).astype(np.float32)

    first_rows = np.arange(count + 1)
    if coisolated_share:
        frame = with_shared_spectra(frame, coisolated_share, random).reset_index(drop=True)
        first_rows = np.append(np.flatnonzero(frame["rank"] == 1), count)

    def peaks(spectrum):
        mz = np.concatenate([ions[i] for i in drawn[first_rows[spectrum] : first_rows[spectrum + 1]]])
        mz = np.concatenate([mz, noise[len(mz) :]])
        return mz, np.resize(heights, len(mz))

    info = {name.split(";")[0]: (f"<b>about</b> {name}", 200) for name in peptides.proteins}
    notes = ["Fragment tolerance: 0.02Da, <i>found</i> from the data"]
    return {"spectra": frame, "settings": SETTINGS, "peaks": peaks, "protein_info": info, "notes": notes}


def made_up_results(count=1500, **options):
    return SearchResults(**made_up_arguments(count, **options))
