"""A user's program, written against release 881a882 as its manual describes it. Do not adapt it.

It runs in a folder that holds the release's stored files, writes into `out`, and returns what it got.
"""

import gpusearch as gs


def run():
    cpu = {"backend": "cpu", "threads": 1}
    got = {"doctor": gs.doctor()}
    assert "gpusearch" in str(got["doctor"])

    spectra = got["read_spectra"] = gs.read_spectra(["run.mgf"])
    mz, intensity = spectra.peaks(0)
    assert len(mz) == len(intensity) > 0 and len(spectra[:10]) == 10 and not any(spectra.problem)
    own = gs.SpectrumBatch.from_arrays([[175.119, 304.162]], [[10, 4]], precursor_mz=[445.12], charges=[2])
    assert own.precursor_mz[0] == 445.12
    try:
        gs.read_spectra("missing.mgf")
    except gs.InputError as error:
        assert isinstance(error, gs.GpusearchError) and isinstance(error, ValueError)
    else:
        raise AssertionError("a missing file was read")

    results = got["search"] = gs.search("run.mgf", "proteins.fasta", precursor_tol="20ppm", fdr=0.1, **cpu)
    sure = results.psms[results.psms.sequence_confidence >= 0.9]
    assert len(sure[["proforma", "db_peptide", "proteins", "changes", "alternatives"]]) > 30
    assert set(results.psms.tier) == {"exact", "shift", "homology"} and "accepted" in results.summary()
    results.write("out/search", formats=["mzid", "mztab", "pepxml", "pin"])

    results = got["search in a genome"] = gs.search(
        "run.mgf", "known.fasta", genome="genome.fna", genetic_code=11, annotation="genome.gff", **cpu
    )
    novel = results.psms.query("novel")[["peptide", "locus", "novel_class", "q_value"]]
    assert len(novel) > 10 and novel.locus.str.startswith("chromosome:").all()
    results.write("out/genome")

    tags = ["C:Carbamidomethyl", "K:TMT6plex", "nterm:TMT6plex"]
    got["search with tags"] = gs.search(
        "few.mgf", "proteins.fasta", depth="exact", fixed_mods=tags, refit=False, **cpu
    )

    first, second = spectra.label[:2]
    scores = got["score"] = gs.score(spectra[:2], [first, ["AM[Oxidation]STK", second]], **cpu)
    assert scores.score[0] > 10 and scores.score[2] > 10
    aligned = got["align"] = gs.align(spectra[:1], f"MK{first}GG", matrix="PAM30", **cpu)
    assert aligned.db_peptide[0] == first

    profiles = got["profiles"] = gs.profiles("few.mgf", method="model", fragment_tol="20ppm", **cpu)
    hits = got["scan"] = gs.scan(profiles, "proteins.fasta", top=100, **cpu)
    assert hits.db_peptide[0] == first
    shared = {"fixed_mods": ["C+57.021464"], "residue_gap": 4, "column_gap": 4, **cpu}
    gs.profiles(
        spectra[:1], "model", matrix="BLOSUM62", divergence=0.2, precursor_tol="20ppm", max_isotope=1,
        fragmentation="hcd", variable_mods=["M:Oxidation"], model="model", **shared,
    )  # fmt: skip
    gs.profiles(
        spectra[:1], "ray", collapse_isotopes=True, deconvolution_deviations=1, window_da=50, window_peaks=7,
        tag_precision_da=0.1, orientation="both", match=1, mismatch=0, sharpen=False, **shared,
    )  # fmt: skip

    reads = got["denovo"] = gs.denovo("few.mgf", top=3, **cpu)
    assert reads.peptides.peptide[0] == first.replace("I", "L")
    reads.write("out/denovo")

    trained = got["train"] = gs.train("search", **cpu)  # from the output folder that the release wrote
    assert "Held-out accuracy" in trained.summary()
    trained.write("out/train")

    found = got["match"] = gs.match("reads.csv", "proteins.fasta", **cpu)
    assert len(found.matches) > 10 and "SIM0001" in found.alignments()
    found.write("out/match")

    assembly = got["assemble"] = gs.assemble("reads.csv", "relative.fasta", **cpu)
    assert list(assembly.chains) == ["SIM0001"] and len(assembly.differences) and len(assembly.residues) > 100
    assembly.write("out/assemble")

    intact = got["topdown"] = gs.topdown(
        "run_ms2.msalign", "proteins.fasta", fixed_mods=["C+57.021464"], **cpu
    )
    assert len(intact.spectra) == len(intact.proteoforms) == 1
    intact.write("out/topdown")

    got["db.translate"] = gs.db.translate("genome.fna", genetic_code=11)
    got["db.translate"].write("out/frames")
    gs.db.normalize(["out/frames/translation.fasta", "known.fasta"]).write("out/equal")
    gs.db.decoys("out/equal/normalized-1.fasta").write("out/ready")
    return got
