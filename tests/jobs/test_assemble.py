import random

import pandas as pd
import pytest
from typer.testing import CliRunner

import gpusearch as gs
from bench.simulated_reads import aligned, as_table, digest_reads, is_wrong, random_protein, relative
from gpusearch.cli.main import build_app


def errors(truth, found):
    return sum(map(is_wrong, aligned(truth, found)))


def write(folder, reads, references):
    (folder / "reads.tsv").write_text(as_table(reads))
    (folder / "reference.fasta").write_text(
        "".join(f">{name}\n{text}\n" for name, text in references.items())
    )
    return folder / "reads.tsv", folder / "reference.fasta"


def test_picks_two_chains_and_grows_into_what_the_reference_lacks(tmp_path):
    rng = random.Random(0)
    heavy, light = random_protein(160, rng), random_protein(100, rng)
    references = {f"other{n}": random_protein(200, rng) for n in range(30)}
    references["heavy"] = relative(heavy[:70] + heavy[88:], 0.15, rng)
    references["farther"] = relative(heavy, 0.4, rng)
    references["light"] = relative(light[:-10], 0.15, rng)
    reads = digest_reads(heavy, 800, rng) + digest_reads(light, 500, rng)
    chains = gs.assemble(*write(tmp_path, reads, references), backend="cpu").chains
    assert list(chains) == ["heavy", "light"]
    assert errors(heavy, chains["heavy"]) <= 1 and errors(light, chains["light"]) <= 1


def test_segments_that_grow_into_each_other_become_one_chain(tmp_path):
    rng = random.Random(1)
    chain = random_protein(150, rng)
    references = {"C": chain[80:], "V": relative(chain[:60], 0.1, rng)}
    chains = gs.assemble(*write(tmp_path, digest_reads(chain, 900, rng), references), backend="cpu").chains
    assert list(chains) == ["V+C"]
    assert errors(chain, chains["V+C"]) <= 1


def test_what_no_read_spells_is_lower_case_and_differences_are_listed(tmp_path, backend):
    truth = "MKWVTFISLHKSEIAHRFKDGGWLGEEHFKGLVLIAFSQYQQCPFDEHVKLVNELTEFAK"
    reference = truth.replace("GGW", "").replace("SQY", "SQYM").replace("EHV", "EYV")
    reads = [(truth[at : at + 14].replace("I", "L"), [95] * 14) for at in range(8, len(truth) - 13)]
    results = gs.assemble(*write(tmp_path, reads, {"p": reference}), backend=backend)
    assert results.chains == {"p": truth[:8].lower() + truth[8:]}
    assert results.differences.iloc[:, 1:6].to_numpy().tolist() == [
        ["insertion", 21, "GGW", 20, ""],
        ["deletion", 40, "", 38, "M"],
        ["substitution", 48, "H", 46, "Y"],
    ]
    residues = results.residues
    assert residues.depth.tolist()[6:11] == [0, 0, 1, 2, 3]
    assert residues.confidence[0] == 0 and residues.confidence[30] > 0.95
    assert residues.reference_position[20:24].isna().tolist() == [True, True, True, False]


LEFT, RIGHT = "MKWVTFLSLHKSELAHRFKD", "LGEEHFKGLVLLAFSQYQQC"


def peaks_table(spectra):
    """Each spectrum is a list of candidates, each a peptide and its confidences."""
    rows = [
        (scan, peptide, 80, " ".join(map(str, confidences)))
        for scan, candidates in enumerate(spectra)
        for peptide, confidences in candidates
    ]
    return pd.DataFrame(rows, columns=["Scan", "Peptide", "ALC (%)", "local confidence (%)"])


def assemble_spectra(tmp_path, spectra, reference):
    (tmp_path / "reference.fasta").write_text(f">p\n{reference}\n")
    return gs.assemble(peaks_table(spectra), tmp_path / "reference.fasta", backend="cpu")


def test_a_spectrum_has_one_vote_however_many_candidates_it_has(tmp_path):
    def candidates(middle, start, count):
        peptide = LEFT[start:] + middle + RIGHT[:10]
        swapped = [peptide[:at] + peptide[at : at + 2][::-1] + peptide[at + 2 :] for at in (0, 1, 2, 3)]
        return [(one, [60] * 5 + [95] * (len(peptide) - 5)) for one in [peptide, *swapped][:count]]

    spectra = [candidates("W", 8, 5), candidates("Y", 7, 1), candidates("Y", 6, 2)]
    results = assemble_spectra(tmp_path, spectra, LEFT + "F" + RIGHT)
    assert results.residues.loc[20, ["residue", "depth", "support"]].tolist() == ["Y", 3, 2]
    assert results.residues.depth.max() == 3
    assert "3 of 3 spectra placed" in results.summary()
    first_alone = assemble_spectra(tmp_path, [candidates[:1] for candidates in spectra], LEFT + "F" + RIGHT)
    pd.testing.assert_frame_equal(results.residues, first_alone.residues)


def test_a_change_that_no_read_spells_is_not_reported(tmp_path):
    # Every read has a gap with the mass of GY, where the reference has GF.
    spectra = [[(f"{LEFT[at:]}X[+220.0848]{RIGHT[:9]}", [98] * (30 - at))] for at in range(6, 12)]
    results = assemble_spectra(tmp_path, spectra, LEFT + "GF" + RIGHT)
    assert results.differences.empty
    assert results.chains["p"][18:24] == "KDgfLG"


def test_only_reads_that_span_a_deletion_support_it(tmp_path):
    chain = LEFT + RIGHT
    spans = [(4, 20), (6, 20), (20, 34), (20, 36), (10, 30), (11, 31)]
    spectra = [[(chain[start:end], [95] * (end - start))] for start, end in spans]
    differences = assemble_spectra(tmp_path, spectra, LEFT + "P" + RIGHT).differences
    assert differences[["kind", "position", "support"]].to_numpy().tolist() == [["deletion", 20, 2]]


def test_the_order_of_reads_and_files_does_not_matter(tmp_path):
    # Reads of equal confidence tie wherever the best few are chosen, and half of them have W for H.
    rng = random.Random(4)
    left, right = random_protein(30, rng), random_protein(30, rng)
    (tmp_path / "reference.fasta").write_text(f">p\n{left}A{right}\n")
    reads = [
        (left + middle + right)[at : at + 14] for middle in "HWYFMP" for at in range(48) if rng.random() < 0.9
    ]

    def assembled(reads, folder):
        results = gs.assemble([reads[:100], reads[100:]], tmp_path / "reference.fasta", backend="cpu")
        results.write(tmp_path / folder)
        return [(tmp_path / folder / name).read_text() for name in ("residues.tsv", "report.html")]

    first = assembled(reads, "first")
    assert assembled(reads[::-1], "reversed") == first
    assert assembled(rng.sample(reads, len(reads)), "shuffled") == first


def test_unrelated_reads_give_a_message(tmp_path):
    rng = random.Random(2)
    reads = digest_reads(random_protein(2000, rng), 800, rng)
    for count in (1, 20):
        references = {f"p{n}": random_protein(300, rng) for n in range(count)}
        with pytest.raises(gs.InputError, match="the reads have nothing to do with this reference"):
            gs.assemble(*write(tmp_path, reads, references), backend="cpu")


def test_a_reference_too_long_for_the_memory_is_refused(tmp_path):
    rng = random.Random(2)
    reference = random_protein(2000, rng)
    files = write(tmp_path, digest_reads(reference[:100], 30, rng), {"long": reference})
    with pytest.raises(gs.InputError, match=r"long: the chains would have 2,000 residues.* allows 1,024;"):
        gs.assemble(*files, backend="cpu", memory="1MB")


def test_the_command_writes_everything_and_keeps_names_as_text(tmp_path):
    rng = random.Random(3)
    truth = random_protein(130, rng)
    references = {"=<script>": relative(truth, 0.1, rng), "absent": random_protein(100, rng)}
    reads, reference = write(tmp_path, digest_reads(truth, 400, rng), references)
    words = ["assemble", reads, "--reference", reference, "-o", tmp_path / "out", "--backend", "cpu"]
    with pytest.warns(gs.InputWarning, match="no chain for absent"):
        CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)
    header, *lines = (tmp_path / "out/assembly.fasta").read_text().splitlines()
    residues = pd.read_csv(tmp_path / "out/residues.tsv", sep="\t")
    assert header.startswith(">=<script> ") and errors(truth, "".join(lines)) <= 1
    assert "".join(residues.residue) == "".join(lines) and set(residues.chain) == {"'=<script>"}
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;script&gt;" in page and "<script" not in page


def test_a_quarter_of_the_nanobodys_reads(shared):
    folder = shared / "data/reads"
    reads = pd.read_csv(folder / "nanobody_instanovo.csv.gz")[::4]
    results = gs.assemble(reads, folder / "nanobody_reference_human.fasta", backend="cpu")
    truth = "".join((folder / "nanobody_true.fasta").read_text().splitlines()[1:])
    (chain,) = results.chains.values()
    assert sum(is_wrong(column) for column in aligned(truth, chain) if column[2] < 122) <= 0.08 * 122


def test_spectra_are_sequenced_first(shared):
    albumins = shared / "data/homologs/albumin.fasta"
    spectra = gs.read_spectra(shared / "data/labelled/bsa_nist_iontrap.mgf.gz").take(range(0, 725, 4))
    with pytest.warns(gs.InputWarning, match="no chain for .*SHEEP.*HUMAN"):
        results = gs.assemble(spectra, albumins, fragment_tol="0.5Da", precursor_tol="1.5Da", backend="cpu")
    assert list(results.chains) == ["sp|P02769|ALBU_BOVIN"]
    assert (results.residues.support > 0).sum() > 200
    assert " spectra placed" in results.summary()
