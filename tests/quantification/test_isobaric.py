import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from bench.simulated_experiment import Analyte, accepted_psms, finished_search
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.chemistry.reporters import reporter_set
from gpusearch.quantification.impurities import read_impurities
from gpusearch.quantification.isobaric import ReporterKit
from gpusearch.scoring.simulated_runs import SimulatedIon, simulate_run

TMT = reporter_set(parse_modifications("K:TMT6plex"))
NAMES = list(TMT.mz)
PEPTIDES = [f"AGLSEF{'G' * length}DVK" for length in range(12)]
SHEET = "channel,-2,-1,+1,+2\n126,0,0,8,0.5\n127N,0,0.4,7,0\n127C,0,1,6,0\n128N,0,1.5,5,0\n"

pytestmark = pytest.mark.filterwarnings("ignore:.*as the search read them")


def kit_of(tmp_path, sheet, designed=()):
    (tmp_path / "lot.csv").write_text(sheet, encoding="utf-8")
    return ReporterKit.of(TMT, designed, read_impurities(str(tmp_path / "lot.csv")))


def test_impurities_go_to_the_channels_of_their_exact_mass(tmp_path):
    kit = kit_of(tmp_path, SHEET)
    expected = [[91.5, 0, 1, 0], [0, 92.6, 0, 1.5], [8, 0, 93, 0], [0, 7, 0, 93.5]]
    assert 100 * kit.mixing == pytest.approx(np.array(expected))
    true = np.array([[1000.0, 0, 10, 300]])
    assert kit.intensities(np.pad(true @ kit.mixing.T, [(0, 0), (0, 7)])) == pytest.approx(true)
    assert kit.intensities(np.pad([[1000.0, 0, 20, 0]], [(0, 0), (0, 7)]))[0, 1:].tolist() == [0, 0, 0]


def test_a_sheet_as_the_maker_prints_it(tmp_path):
    sheet = (
        "Lot AB123\nMass Tag;Reporter Ion;−2x ¹³C;-13C;-15N;Monoisotopic;+15N;+13C\n"
        "TMT10-126;126,127726;N/A;N/A;N/A;100%;1,0% (127N);9,0% (127C)\n"
        "TMT10-127N;127,124761;N/A;N/A;0,0%;100%;N/A;0%\nTMT10-127C;127,131081;;;;100%;;\n"
    )
    assert kit_of(tmp_path, sheet).mixing[:, 0] == pytest.approx(np.array([100, 1, 9]) / 110)


def test_the_six_plex_goes_by_nominal_mass(tmp_path):
    kit = kit_of(tmp_path, "tag\t-1\t1\n126\t0\t10\n127\t0\t0\n", ["126", "127", "128"])
    assert kit.channels == ["126", "127", "128"]
    assert kit.intensities(np.array([[90.0, 0, 60, 0, 7, *[0] * 6]])) == pytest.approx(
        np.array([[100, 50, 7]])
    )


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (SHEET.replace("0.4", "some"), "line 3: 'some' is not a percentage"),
        (SHEET.replace("128N", "114"), "line 5: the channel 114 is not one of"),
        (SHEET.replace("128N", "127N"), "line 5: the channel 127N stands twice"),
        (SHEET.replace(",8,", ",80,"), "line 2: the impurities add up to 80.5%"),
        (SHEET.replace(",-1,", ",less,"), "line 1: the column 'less' names no isotope"),
        (SHEET.replace("128N", "127"), "line 5: the channel 127 also stands as 127N"),
        ("126,1,2\n", "has no header"),
    ],
)
def test_a_faulty_sheet_is_refused(tmp_path, sheet, message):
    with pytest.raises(gs.InputError, match=f"lot.csv: {message}"):
        kit_of(tmp_path, sheet)


def psms_of(file, peptides, proteins, reporters):
    psms = accepted_psms(
        file, [Analyte(*one, 100, 1) for one in zip(peptides, proteins, strict=True)]
    ).sort_index()
    padded = np.pad(np.array(reporters, np.float32), [(0, 0), (0, 11 - len(reporters[0]))])
    return psms.assign(
        spectrum_index=range(len(psms)),
        **{f"reporter_{name}": padded[:, at] for at, name in enumerate(NAMES)},
    )


def test_a_reference_channel_joins_plexes_that_share_no_peptide_of_a_protein(tmp_path):
    """The second plex is sampled higher on each peak, and its first channel is overloaded."""
    steady = [[100, 100, 100]] * 10
    first = psms_of("p1.mzML", PEPTIDES[:11], ["S"] * 10 + ["X"], [*steady, [100, 200, 100]])
    second = np.array([*steady, [800, 25, 100]]) * [3, 1, 1] * np.arange(5, 16)[:, None]
    second = psms_of("p2.mzML", PEPTIDES[:10] + PEPTIDES[11:], ["S"] * 10 + ["X"], second)
    rows = "p1,126,a,ctl\np1,127N,b,drug\np1,127C,mix,pool\np2,126,c,drug\np2,127N,d,ctl\np2,127C,mix,pool\n"
    (tmp_path / "design.csv").write_text("file,channel,sample,condition\n" + rows)
    results = gs.quantify(finished_search([first, second]), tmp_path / "design.csv")
    changed = results.protein_quantities.set_index("protein").loc["X", ["a", "b", "c", "d", "mix"]]
    assert (changed / changed["mix"]).tolist() == pytest.approx([1, 2, 8, 0.25, 1], rel=1e-3)

    results.write(tmp_path / "out")
    msstats = pd.read_csv(tmp_path / "out/msstats.csv")
    assert msstats[f"{PEPTIDES[10]}_2" == msstats.PSM].drop(columns=["PeptideSequence", "PSM"]).to_dict(
        "list"
    ) == {
        "ProteinName": ["X"] * 3,
        "Charge": [2] * 3,
        "Mixture": ["plex1"] * 3,
        "TechRepMixture": [1] * 3,
        "Run": ["plex1_1"] * 3,
        "Channel": ["126", "127N", "127C"],
        "Condition": ["ctl", "drug", "Norm"],
        "BioReplicate": ["a", "b", "Norm"],
        "Intensity": [100, 200, 100],
    }
    with pytest.warns(gs.InputWarning, match="plex1 has no reference channel"):
        assert gs.quantify(finished_search([first, second])).protein_quantities.shape[1] == 7 + 6


def test_reporters_count_only_for_the_best_peptide_of_a_pure_spectrum(tmp_path):
    first, other = PEPTIDES[:3], ["AGLSEFDVE", "AGLSEFGDVE"]  # 0.5 m/z above the first two
    groups = [
        [SimulatedIon(first[0]), SimulatedIon(other[0], 2, 0.25)],
        [SimulatedIon(first[1]), SimulatedIon(other[1], 2, 3)],
    ]
    run = simulate_run(np.random.default_rng(0), [*groups, [SimulatedIon(first[2])]])
    for spectrum in run.spectra:
        spectrum.set_peaks(np.array([TMT.mz["126"], TMT.mz["127C"]]), np.array([100.0, 300.0]))
    psms = psms_of(run.write_mzml(tmp_path / "a.mzML"), [first[0], other[0], *first[1:]], "PQRS", [[0]] * 4)
    search = finished_search([psms.assign(rank=[1, 2, 1, 1], spectrum_index=[0, 0, 1, 2])])

    table = gs.quantify(search).precursor_quantities.set_index("proteins").sort_index()
    assert table.purity.tolist() == pytest.approx([0.8, 0.2, 0.25, 1], abs=0.06)
    assert table.reporter_127C.tolist() == pytest.approx([300, np.nan, np.nan, 300], nan_ok=True)
    assert table.reporter_127N.isna().all()
    lenient = (
        gs.quantify(search, min_purity=0, normalize=False)
        .protein_quantities.set_index("protein")
        .sort_index()
    )
    assert lenient.a_126.tolist() == pytest.approx([100, np.nan, 100, 100], nan_ok=True)
    assert list(lenient.columns[-3:]) == ["precursors", "a_126", "a_127C"]


def test_a_search_without_reporter_ions_is_refused():
    with pytest.raises(gs.InputError, match=r"a\.mzML: no accepted spectrum has reporter ions of TMT"):
        gs.quantify(finished_search([psms_of("a.mzML", PEPTIDES[:2], "PQ", [[0]] * 2)]))


def test_reporters_of_a_real_ms3_run_are_those_of_openms(shared, tmp_path):
    from bench.quantities import corrected_reporters

    ours, theirs = corrected_reporters(tmp_path)
    assert ours.shape == (95, 10) and ours == pytest.approx(theirs, rel=0.01, abs=1e-3)
