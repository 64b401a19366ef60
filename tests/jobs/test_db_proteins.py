"""`db proteins` writes entries that other engines can use, and agrees with other tools on real genes."""

import gzip

import pytest

import gpusearch
from bench import transcripts
from bench.common import work_path
from gpusearch.cli.main import build_app
from gpusearch.database.fasta import read_fasta
from tests.database.made_up_genes import Gene, back_translate, lines


def test_the_command_writes_whole_proteins_and_windows_between_cleavage_sites(tmp_path, capsys):
    protein = "M" + "AEDGHK" * 9 + "LNIQSTR" + "DDEEFK" * 9
    gene = Gene("", back_translate(protein + "*"), "C" * 9 + back_translate("*WWHHEEDK*"), (165, 186))
    skipped = gene.span(164, 165)[0], gene.span(186, 187)[0] - 1
    texts = {
        "genome": f">1\n{gene.genome}\n",
        "annotation": gene.gff,
        "variants": gene.vcf((168, 1, "G"), (171, 1, "G")),
        "junctions": lines(("1", *skipped)),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    flags = [f"--{name}={tmp_path / name}" for name in texts]
    arguments = ["db", "proteins", *flags, "--max-length=10", "--noncoding", "-o", str(tmp_path / "out")]
    build_app()(arguments, standalone_mode=False)
    entries = list(read_fasta(tmp_path / "out/proteins.fasta"))
    first, second = gene.label(168, 1, "G"), gene.label(171, 1, "G")
    left, right = "AEDGHK" * 2, "DDEEFK" * 2
    assert [(entry.name, entry.description, entry.sequence.decode()) for entry in entries[:5]] == [
        ("t", "GN=GENE", protein),
        ("t_var1", f"GN=GENE changes=N57D;I58V variants={first};{second}", protein.replace("NI", "DV")),
        ("t_var2", f"GN=GENE residues=44-68 changes=N57D variants={first}", f"{left}LDIQSTR{right[:6]}"),
        ("t_var3", f"GN=GENE residues=44-74 changes=I58V variants={second}", f"{left}LNVQSTR{right}"),
        (f"1:{skipped[0] + 1}-{skipped[1]}:+_junction1", "GN=GENE", left + right),
    ]
    assert b"WWHHEEDK" in [entry.sequence for entry in entries if entry.name.startswith("t_orf")]
    assert "1 known, 3 variant, 1 junction" in capsys.readouterr().out


def test_e_coli_has_the_proteins_of_its_genbank_record(shared, tmp_path):
    genome, annotation, record = (
        shared / f"data/genomes/ecoli-mg1655.{end}.gz" for end in ("fna", "gff", "gbff")
    )
    (path,) = gpusearch.db.proteins(genome, annotation).write(tmp_path / "out")
    parts = gzip.decompress(record.read_bytes()).split(b'/translation="')[1:]
    assert {entry.sequence for entry in read_fasta(path)} == {
        b"".join(part.split(b'"')[0].split()) for part in parts
    }


def test_chromosome_x_agrees_with_gffread_tcga_and_bcftools(shared):
    if not work_path("chrX.fna.gz").exists():
        pytest.skip("chrX.fna.gz is not in the benchmarks' folder; docs/data.md says how to get it")
    ours = transcripts.chromosome_x()
    assert transcripts.gffread(ours) == (950, {})
    names, proteins = transcripts.tumour_variants(ours)
    assert names == (41, {"X:39933857:GC>G": "TCGA has L247fs, and we have P248fs"})
    assert proteins == (93, {})


def test_precision_pro_db_differs_only_as_the_docs_explain(shared):
    agreeing, differing = transcripts.precision_pro_db()
    lost_starts = {
        "ENSP00000424615.1__12",
        "ENSP00000426128.1__12",
        "ENST00000504599 M1?",
        "ENST00000487053 M1?",
    }
    samd11 = {"ENST00000617307 W263R", "ENST00000618323 L211P", "ENST00000620200 L116P"}
    assert (agreeing, set(differing)) == (140, lost_starts | samd11 | {"ENST00000602477 P10fs"})


def test_bcftools_cases_differ_only_as_the_docs_explain(shared):
    agreeing, differing = transcripts.bcftools_cases()
    others = {case.split()[0] for case in differing if "start_lost" not in case}
    assert (agreeing, len(differing)) == (111, 9)
    assert others == {
        "EDUMMY0001/starts-with-1",
        "ENST00000227471/insert-splice-vs-frameshift",
        "ENST00000420670/start-stop-lost",
        "ENST00000545279/splice-region-insert",
    }
