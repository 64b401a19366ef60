import numpy as np
import pandas as pd
import pytest
from pyteomics import mass

from bench.awkward_results import arguments_of
from gpusearch.results.search import SearchResults
from gpusearch.results.tables import read_tsv
from gpusearch.scoring import simulation

# The columns that DIA-NN requires, by the names of FragPipe's library, which Skyline also knows.
REQUIRED = {"ModifiedPeptideSequence", "PrecursorCharge", "PrecursorMz", "NormalizedRetentionTime"}
REQUIRED |= {"ProductMz", "LibraryIntensity"}


def library_of(folder, psms, peaks=None, **columns):
    arguments = arguments_of(psms, variable_mods=["STY:Phospho", "K+123.4567"])
    arguments |= {"spectra": arguments["spectra"].assign(**columns), "peaks": peaks or arguments["peaks"]}
    SearchResults(**arguments).write(folder, formats="library")
    return read_tsv(folder / "library.tsv")


def times(library):
    return library.groupby("ModifiedPeptideSequence").NormalizedRetentionTime.first()


def test_a_search_gives_calculated_masses_and_measured_intensities(sample, tmp_path):
    peptides = sample.peptides(30)
    spectra = sample.spectra(peptides)
    results = sample.search(spectra, refit=False)
    results.write(tmp_path / "out", formats="library")
    library = read_tsv(tmp_path / "out/library.tsv")
    assert set(library) >= REQUIRED and library[list(REQUIRED)].notna().all(axis=None)
    assert set(library.PeptideSequence) == set(peptides)
    for peptide, rows in library.groupby("PeptideSequence"):
        assert 4 <= len(rows) <= 12 and rows.LibraryIntensity.max() == 10_000
        assert rows.PrecursorMz.iloc[0] == pytest.approx(
            mass.fast_mass(peptide, charge=rows.PrecursorCharge.iloc[0])
        )
        for ion in rows.itertuples():
            part = (
                peptide[-ion.FragmentSeriesNumber :]
                if ion.FragmentType == "y"
                else peptide[: ion.FragmentSeriesNumber]
            )
            assert ion.ProductMz == pytest.approx(mass.fast_mass(part, ion.FragmentType, ion.FragmentCharge))
        mz, intensity = spectra.peaks(peptides.index(peptide))
        heights = intensity[np.abs(mz - rows.ProductMz.to_numpy()[:, None]).argmin(axis=1)]
        np.testing.assert_allclose(rows.LibraryIntensity, 10_000 * heights / heights.max(), rtol=0.1)
    assert np.isnan(spectra.retention_time).all() and times(library).nunique() == 30  # so they are predicted


def test_only_precursors_of_known_structure_enter(tmp_path):
    psms = [
        *("AGS[+79.9663]DEFGR", "AGK[+123.4567]DEFGR", "AGN[+0.9840]DEFGR Deamidated", "AGVDEFGR A3V"),
        *(
            "AG(ST)[+79.9663]DEFGR",
            "AG(?MS)DEFGR A3M",
            "AGA[+88.8888]DEFGR",
            "AGWDEFGR A3W",
            "AGHDEFGR",
            "AGDR",
        ),
    ]
    confidence, fragmentation = [1.0] * 7 + [0.5, 1.0, 1.0], ["hcd"] * 8 + ["etd", "hcd"]
    library = library_of(tmp_path, psms, sequence_confidence=confidence, fragmentation=fragmentation)
    assert set(library.ModifiedPeptideSequence) == {
        *("AGS(UniMod:21)DEFGR", "AGK[+123.456700]DEFGR", "AGN(UniMod:7)DEFGR", "AGVDEFGR")
    }


def test_a_precursor_has_its_best_spectrum_and_its_median_time(tmp_path):
    ions = arguments_of(["AGSDEFGR"])["peaks"](0)[0]
    library = library_of(
        tmp_path, ["AGSDEFGR"] * 3, lambda row: (ions, 1.0 + (np.arange(7) == 2 + row)),
        score=[10.0, 30.0, 20.0], retention_time=[100.0, 900.0, 110.0],
    )  # fmt: skip
    assert len(library) == 5 and set(library.NormalizedRetentionTime) == {110}
    assert library.FragmentSeriesNumber[library.LibraryIntensity == 10_000].tolist() == [4]


def test_each_spectrum_is_read_with_the_tolerance_of_its_analyser(tmp_path):
    psms = ["AGSDWEFGR", "MMHHNYFGR"]
    ions = [arguments_of(psms)["peaks"](row)[0] + 0.2 for row in (0, 1)]
    library = library_of(
        tmp_path, psms, lambda row: (ions[row], np.ones(8)), fragment_tolerance=["20ppm", "0.5Da"]
    )
    assert set(library.PeptideSequence) == {"MMHHNYFGR"}


def test_peaks_that_a_coisolated_peptide_shares_are_left_out(tmp_path):
    psms = ["AGSDWEFGR", "MMHHNYFGR"]
    ions = np.unique(np.concatenate([arguments_of(psms)["peaks"](row)[0] for row in (0, 1)]).round(4))
    library = library_of(tmp_path, psms, lambda _: (ions, np.ones(len(ions))), rank=[1, 2], spectrum_index=0)
    assert library.groupby("PeptideSequence").FragmentSeriesNumber.min().tolist() == [4, 4]


def test_runs_are_brought_onto_one_time_scale(tmp_path):
    random = np.random.default_rng(0)
    peptides = simulation.tryptic_peptides(random, simulation.random_proteins(random, 20), 100)
    peptides = [peptide for peptide in peptides if "C" not in peptide and len(peptide) > 8][:50]
    true = pd.Series(np.linspace(600, 3000, 50), peptides)
    first, second = true.drop(true.index[10:40:6]), true.drop(true.index[11:40:3])
    library = library_of(
        tmp_path, [*second.index, *first.index], file=["b.mgf"] * len(second) + ["a.mgf"] * len(first),
        retention_time=[*(1.5 * second + 200), *first],
    )  # fmt: skip
    np.testing.assert_allclose(times(library)[peptides], true, atol=1)


def test_a_search_with_no_psm_gives_only_the_header(tmp_path):
    library = library_of(tmp_path, ["AGSDEFGR"], status="above the FDR")
    assert library.empty and set(library) >= REQUIRED
