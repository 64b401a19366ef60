from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpusearch as gs
from bench.simulated_experiment import (
    Analyte,
    accepted_psms,
    digest,
    finished_search,
    injected,
    simulate_lcms,
)
from gpusearch.chemistry.modifications import parse_modifications
from gpusearch.quantification.labels import Ms1Labels

RATIOS = [1, 0.25, 1, 4, 1]
_, ANALYTES = digest(np.random.default_rng(1), 25, 200)


def ratio_of(protein):
    return RATIOS[int(protein[3:]) % 5]


@pytest.fixture
def experiment(tmp_path):
    """Write these runs, and return a function that quantifies them as if a search had identified them."""

    def write(runs, design=None, edit=lambda psms: psms, **settings):
        tables = []
        for seed, (name, analytes) in enumerate(runs.items()):
            path = simulate_lcms(np.random.default_rng(seed), analytes).write_mzml(tmp_path / f"{name}.mzML")
            tables.append(edit(accepted_psms(path, analytes)))
        if design:
            (tmp_path / "design.csv").write_text(design)

        def quantify(order=slice(None), **options):
            search = finished_search(tables[order], **settings)
            search._peak_widths = {str(tmp_path / f"{name}.mzML"): np.nan for name in list(runs)[order]}
            return gs.quantify(search, design and tmp_path / "design.csv", threads=1, **options)

        return quantify

    return write


def run(seed, factor=lambda one: 1, identified=1.0, analytes=ANALYTES):
    return injected(np.random.default_rng(seed), analytes, factor, identified)


def of_run(results, name):
    table = results.precursor_quantities
    return table[table.file.str.endswith(f"/{name}.mzML")].set_index("proforma")


def test_ratios_transfers_and_absent_precursors(experiment):
    absent = {one.proforma for one in ANALYTES[::6]}
    second = [one for one in run(1, lambda one: 3 * ratio_of(one.protein), 0.5) if one.proforma not in absent]
    quantify = experiment({"a": run(0), "b": second})
    results = quantify()
    found, truth = of_run(results, "b"), pd.DataFrame(second).set_index("proforma")
    assert set(found.index) == set(truth.index)
    assert found.transferred.to_dict() == (~truth.is_identified).to_dict()
    assert found.transfer_q_value.notna().equals(found.transferred) and found.transfer_q_value.max() <= 0.01
    assert np.abs(np.log2(found.intensity / truth.area)).max() < 0.25
    assert (found.retention_time - truth.time_s).abs().max() < 2

    proteins = results.protein_quantities
    assert np.abs(np.log2(proteins.b / proteins.a / proteins.protein.map(ratio_of))).max() < 0.2
    peptides = results.peptide_quantities.set_index("proforma")
    assert set(peptides.index[peptides.b.isna()]) == absent and peptides.a.notna().all()
    assert results.runs.transferred_precursors.tolist() == [0, found.transferred.sum()]

    raw = quantify(normalize=False, transfers=False)
    assert not raw.precursor_quantities.transferred.any()
    assert (raw.protein_quantities.b / raw.protein_quantities.a).median() == pytest.approx(3, rel=0.1)
    backwards = quantify(slice(None, None, -1))
    pd.testing.assert_frame_equal(
        backwards.peptide_quantities[peptides.columns], peptides.reset_index(drop=True)
    )


def test_a_run_without_any_psm_is_aligned_by_landmarks(experiment):
    late = [one._replace(time_s=one.time_s + 150) for one in run(1, identified=0)]
    results = experiment({"a": run(0), "b": late})()
    assert of_run(results, "b").transferred.sum() == len(ANALYTES)
    assert results.runs.outlier.tolist() == ["", "few PSMs"]


def test_nothing_is_transferred_into_another_sample(experiment):
    _, strangers = digest(np.random.default_rng(2), 60, 200)
    results = experiment({"a": run(0), "b": run(1, identified=0, analytes=strangers)})()
    assert of_run(results, "b").empty and results.protein_quantities.b.isna().all()


def test_fractions_add_up_and_transfer_only_between_neighbours(experiment):
    common, early = ANALYTES[:60], ANALYTES[60:]
    unidentified = [one._replace(is_identified=False) for one in early]
    runs = {"f1": common + early, "f2": common + unidentified, "f3": common + unidentified}
    results = experiment(runs, "file,sample,fraction\nf1,S,1\nf2,S,2\nf3,S,3\n")()
    assert results.runs.transferred_precursors.tolist() == [0, len(early), 0]
    summed = results.peptide_quantities.set_index("proforma").S
    assert [summed[one.proforma] / one.area for one in ANALYTES] == pytest.approx(
        [3] * 60 + [2] * 15, rel=0.15
    )


def test_a_peak_goes_to_one_precursor_only(experiment):
    """The isomer elutes just where the other does, and the second run identifies only the other."""
    own, isomer = Analyte("AGLSEFTDVK", "X", 150, 1e7), Analyte("AGSLEFTDVK", "Y", 152, 1.0)
    results = experiment({"a": [*ANALYTES, own, isomer], "b": [*ANALYTES, own]})()
    assert own.proforma in of_run(results, "b").index and isomer.proforma not in of_run(results, "b").index


def test_a_psm_on_a_minor_peak_is_given_the_peak_that_other_runs_agree_on(experiment):
    main = Analyte("AGLSEFTDVK", "X", 100, 1e7)
    minor = [main._replace(is_identified=False), main._replace(time_s=200, area=2e5)]
    found = of_run(experiment({"a": [*ANALYTES, main], "b": [*ANALYTES, *minor]})(), "b").loc[main.proforma]
    assert (found.intensity, found.transferred, found.spectra) == (pytest.approx(1e7, rel=0.1), False, 1)


def test_one_ion_under_several_names_is_counted_once(experiment):
    localised = Analyte("AGLS[+79.9663]TEFDVK", "X", 150, 1e7)
    in_range, later = (
        localised._replace(proforma="AGL(ST)[+79.9663]EFDVK"),
        Analyte("AGLST[+79.9663]EFDVK", "X", 190, 2e6),
    )
    table = experiment(
        {"a": [*ANALYTES, localised, later], "b": [*ANALYTES, in_range, later]}
    )().peptide_quantities
    table = table[table.protein == "X"]
    assert table.proforma.tolist() == [later.proforma, localised.proforma]
    assert table.other_proformas.tolist() == ["", in_range.proforma]
    assert table[["a", "b"]].to_numpy() == pytest.approx(np.array([[2e6, 2e6], [1e7, 1e7]]), rel=0.1)


def test_a_shared_peptide_counts_for_no_protein(experiment):
    def with_shared(area):
        return [*ANALYTES, Analyte("AGLSEFTDVK", "SIM0001;SIM0002", 150, area)]

    results = experiment({"a": with_shared(1e7), "b": with_shared(1e9)})()
    proteins = results.protein_quantities
    assert (proteins.precursors == 3).all() and np.abs(np.log2(proteins.b / proteins.a)).max() < 0.1
    shared = results.peptide_quantities.set_index("proforma").loc["AGLSEFTDVK"]
    assert (shared.protein, shared.b / shared.a) == ("", pytest.approx(100, rel=0.1))


def test_a_site_takes_the_peptidoforms_that_localise_it(experiment):
    probabilities = {
        "AGLS[+79.9663]TEFDVK": 0.99,
        "AGLS[+79.9663]TEFDVKR": 0.9,
        "AGLS[+79.9663]TEFDVKRK": 0.5,
    }
    texts = {form: f"S4(Phospho):{probability}" for form, probability in probabilities.items()}

    def with_forms(*areas):
        return ANALYTES + [Analyte(form, "X", 150, area) for form, area in zip(texts, areas, strict=True)]

    sites = experiment(
        {"a": with_forms(1e7, 1e6, 1e8), "b": with_forms(2e7, 2e6, 1e7)},
        edit=lambda psms: psms.assign(site_probabilities=psms.proforma.map(texts).fillna("")),
    )().site_quantities
    assert sites[["protein", "position", "modification", "precursors"]].to_numpy().tolist() == [
        ["X", 4, "Phospho", 2]
    ]
    assert sites[["a", "b"]].to_numpy()[0] == pytest.approx([1.1e7, 2.2e7], rel=0.1)


SILAC = {"variable_mods": ["K:Label:13C(6)15N(2)", "R:Label:13C(6)15N(4)"]}
DIMETHYL = {"fixed_mods": ["K:Dimethyl", "nterm:Dimethyl"], "variable_mods": ["K+4.025107", "nterm+4.025107"]}


def silac(peptide, is_heavy):
    return peptide.replace("K", "K[+8.0142]").replace("R", "R[+10.0083]") if is_heavy else peptide


def dimethyl(peptide, is_heavy):
    tag = "[+32.0564]" if is_heavy else "[+28.0313]"
    return f"{tag}-{peptide.replace('K', 'K' + tag)}"


@pytest.mark.parametrize(("labelled", "settings", "earlier_s"), [(silac, SILAC, 0), (dimethyl, DIMETHYL, 2)])
def test_a_labelled_pair_needs_only_one_identified_partner(experiment, labelled, settings, earlier_s):
    analytes = []
    for number, one in enumerate(ANALYTES):
        light = one._replace(proforma=labelled(one.proforma, False), is_identified=number % 3 != 0)
        heavy = one._replace(proforma=labelled(one.proforma, True), is_identified=number % 3 != 1)
        analytes += [
            light,
            heavy._replace(area=one.area * ratio_of(one.protein), time_s=one.time_s - earlier_s),
        ]
    results = experiment({"a": analytes}, "file,channel,sample\na,light,ctl\na,heavy,drug\n", **settings)()
    assert set(results.precursor_quantities.proforma) == {one.proforma for one in analytes}
    assert not results.precursor_quantities.transferred.any()
    peptides = results.peptide_quantities
    assert set(peptides.proforma) == {one.proforma for one in analytes[::2]}
    assert np.abs(np.log2(peptides.drug / peptides.ctl / peptides.protein.map(ratio_of))).max() < 0.3


@pytest.mark.parametrize(
    ("variable", "proforma", "channel", "shifts_da"),
    [
        ("K+8.014199", "AK[+8.0142]M[+15.9949]K[+8.0142]", 1, (0, 16.028)),
        ("K+8.014199,K:Acetyl", "AK[+50.0248]K[+8.0142]", 1, (0, 16.028)),
        ("K+4.025107,K+8.014199,R+6.020129,R+10.008269", "AK[+4.0251]R[+6.0201]", 1, (0, 10.045, 18.022)),
        ("K+8.014199,R+10.008269", "AK[+8.0142]R", None, ()),
        ("K+8.014199", "AGR", None, ()),
        ("nterm:Dimethyl,nterm+36.07567,K:Dimethyl,K+36.07567", "[+42.0106]-AK[+28.0313]", 0, (0, 8.044)),
        ("K:Dimethyl,R:Dimethyl,M:Oxidation", "AK[+28.0313]R", 0, (0,)),
    ],
)
def test_the_channel_of_a_peptide(variable, proforma, channel, shifts_da):
    found = Ms1Labels.of((), parse_modifications(variable)).of_peptide(proforma)
    assert (found and found.channel) == channel
    if found:
        assert (found.shifts_da, found.proformas[channel]) == (pytest.approx(shifts_da, abs=1e-3), proforma)


def test_runs_whose_ms1_scans_cannot_show_their_psms_are_named(experiment):
    def with_errors(psms):
        errors = {"trap": np.resize([-200.0, 0, 200], len(psms)), "other": 60.0}
        return psms.assign(precursor_error_ppm=errors.get(Path(psms.file.iloc[0]).stem, 0.0))

    quantify = experiment({"a": run(0), "trap": run(1), "other": run(2)}, edit=with_errors)
    with pytest.warns(gs.InputWarning) as warned:
        results = quantify()
    assert [str(one.message).rpartition("/")[2][:45] for one in warned] == [
        "other.mzML: its MS1 scans show only 0 of its ",
        "trap.mzML: has no MS1 scans of high resolutio",
    ]
    assert results.protein_quantities.trap.isna().all() and results.protein_quantities.a.notna().all()
