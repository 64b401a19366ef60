import gzip
import math
import random
import warnings

import pandas as pd
import pytest

from bench.fuzz import damaged
from gpusearch.errors import InputError, InputWarning
from gpusearch.reads.read import as_sources, read_table
from gpusearch.reads.readset import build_reads
from gpusearch.reads.table import UserColumns

PEAKS = """Scan,Peptide,ALC (%),PTM,local confidence (%)
F1:1,PEPM(+15.99)K,80,"Oxidation (M), twice",90 80 70 60 100
F1:2,LESC(+58.01)R,50,,50 50 50 50 50
F1:2,ELSC(+58.01)R,40,,10 40 50 50 50
"""
OURS = """file\tspectrum_index\trank\tpeptide\tproforma\tresidue_confidence
a.mgf\t0\t1\tXPEK\tX[+226.1681](?PE)K\t0.1;0.5;0.5;0.99
"""
MZTAB = """MTD\tmzTab-version\t1.0.0
PSH\tsequence\tspectra_ref\topt_ms_run[1]_aa_scores
PSM\t+42.011SEK\tindex=0\t0.1,0.9,0.8,0.7
COM\tthe end
"""
INSTANOVO = "scan,preds,log_probs\n1,,-1.0\n2,PEPM(ox)K,-0.5\n"
SAMPLES = [PEAKS, OURS, MZTAB, INSTANOVO, "PEPTIDE\nSAM[Oxidation]PLER\n"]
DIALECTS = {
    "peaks_x.csv": ("PEAKS", 19, "TTPPVLDSDGSFFLYSK"),
    "peaks_ab.csv": ("PEAKS", 19, "MHQN(+.98)WLWL"),
    "peaks_semicolon.csv": ("PEAKS", 3, "LLYLVSK"),
    "peaks_11.csv": ("PEAKS", 19, "YSSDEKVLGEDFSDTR"),
    "peaks_11_candidates.csv": ("PEAKS", 19, "Q(-17.03)PEDF"),
    "peaks_12.csv": ("PEAKS", 19, "TLSKADY"),
    "novor_cloud.csv": ("Novor Cloud", 20, "LLLFWASTR"),
    "novor_denovo.csv": ("Novor", 20, "MM(O)EKGPHTLNSPGRGMFM(O)TTLLDPE"),
    "novor_3.40.csv": ("Novor", 42, "DPSWYRM(O)SEGPAPAELPLGGVPSFLFLLLAH"),
    "casanovo_3.2.0.mztab": ("Casanovo", 41, "GSGGR"),
    "casanovo_4.2.1.mztab": ("Casanovo", 39, "KGWASDEEAEK"),
    "casanovo_5.0.0.mztab": ("Casanovo", 35, "SGGPSPAPK"),
    "instanovo_1.0.0.csv": ("InstaNovo", 21, "LKVKVILEAEPS(+79.97)" + "E" * 24 + "KEEK"),
    "instanovo_1.2.2.csv": ("InstaNovo", 1, "DM[UNIMOD:35]NS[UNIMOD:21]PK"),
    "deepnovo.tsv": ("DeepNovo", 19, ",".join("VAPEIPVYINEVAIVIIPAIAAR")),
    "pointnovo.tsv": ("PointNovo", 20, ",".join("KKKKALLGLPALSGLGGEEEHKK")),
    "pepnet.tsv": ("PepNet", 20, "SLGGLLLKLLLLLLLLDLLLLLLLLLLSGR"),
    "pepnovo.out": ("PepNovo", 40, "NKLGDKEK"),
    "pepnovo_gaps.out": ("PepNovo", 80, "ADYGVTR"),
}


@pytest.fixture
def read(tmp_path):
    def from_text(text, **columns):
        path = tmp_path / "reads"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_table(path, UserColumns(**columns))

    return from_text


@pytest.mark.parametrize("name", DIALECTS)
def test_real_dialects(shared, name):
    table = read_table(shared / "data/reads/dialects" / name, UserColumns())
    assert (table.dialect, table.rows, table.reads[0].text) == DIALECTS[name]
    assert not table.broken
    assert all((read.confidences is None) == (table.dialect == "PepNovo") for read in table.reads)
    if table.dialect == "PepNovo":
        assert len({read.spectrum for read in table.reads}) == 4


def test_confidences_become_probabilities_of_residues(read):
    assert read(PEAKS).reads[0].confidences == [0.9, 0.8, 0.7, 0.6, 1.0]
    assert read(OURS).reads[0].confidences == [0.1, 0.5, 0.5, 0.99]
    assert read(MZTAB).reads[0].confidences == [0.9, 0.8, 0.7]
    table = read(INSTANOVO)
    assert (table.rows, table.empty, table.reads[0].row) == (2, 1, 1)
    assert table.reads[0].confidences == pytest.approx([math.exp(-0.1)] * 5)


@pytest.mark.parametrize(
    "saved",
    [
        PEAKS.encode("utf-8-sig"),
        PEAKS.replace("\n", "\r\n").encode("utf-16"),
        PEAKS.replace("\n", "\r").replace("twice", "é").encode("latin-1"),
        gzip.compress(PEAKS.encode()),
        "sep=;\n" + PEAKS.replace(",", ";"),
        "Reads of sample 1,,,,\n\n" + PEAKS.replace("\n", "\n,,,,\n\n"),
        PEAKS.replace("Peptide", " PEPTIDE ").replace(", twice", "\ntwice").rstrip(),
        PEAKS.replace("F1:2,LES", PEAKS.splitlines()[0] + "\nF1:2,LES"),
    ],
)
def test_files_as_people_save_them(read, saved):
    assert read(saved).reads == read(PEAKS).reads


def test_broken_rows_are_counted_and_the_rest_keep_their_index(read):
    lines = PEAKS.splitlines()
    broken = ["F1:3,PEP?K,9,,1 1 1 1", 'F1:4,"PEPK', "F1:5,PEPK,9,,1 1 1 400"]
    with pytest.warns(InputWarning, match=r"3 of 6 rows are broken and left out; line 2: 'PEP\?K'"):
        table = read("\n".join([lines[0], *broken, *lines[1:]]))
    assert [read.row for read in table.reads] == [3, 4, 5]


def test_any_table_by_the_names_of_its_columns(read):
    text = "id;Best guess;sure;each\n1;PEPK;75,5;0,1 0,2 0,3 0,4\n"
    assert read(text, peptide="best guess", score="sure").reads[0].confidences == [0.755] * 4
    assert read(text, peptide="Best guess", confidence="each").reads[0].confidences == [0.1, 0.2, 0.3, 0.4]
    with pytest.raises(InputError, match="--peptide-column"):
        read(text)
    with pytest.raises(InputError, match="no header has a peptide column and 'guess'"):
        read(text, peptide="guess")


def test_a_list_may_have_a_heading_or_start_with_a_word_that_is_a_peptide(read):
    assert [r.text for r in read("Peptide\nSAMPLER\n").reads] == ["SAMPLER"]
    assert [r.text for r in read("PEPTIDE\n\n# note\nSAMPLER\n").reads] == ["PEPTIDE", "SAMPLER"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "no reads"), (PEAKS.splitlines()[0], "no reads"), ("BEGIN IONS\nEND IONS\n", "holds spectra")],
)
def test_files_without_reads(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_reads_in_memory():
    (peptides,) = as_sources(["PEPM(+15.99)K", "", "SAMPLER"])
    assert [read.row for read in read_table(peptides, UserColumns()).reads] == [0, 2]
    frame = pd.DataFrame({"peptide": ["PEPK"], "residue_confidence": ["0.1;0.2;0.3;0.4"]})
    assert read_table(as_sources(frame)[0], UserColumns()).reads[0].confidences == [0.1, 0.2, 0.3, 0.4]


@pytest.mark.parametrize(
    ("peptides", "delta"), [(["ACK"], 57.021464), (["AC(+58.01)K", "C(+58.01)R"], 58.005479)]
)
def test_cysteine_is_as_the_reads_spell_it(peptides, delta):
    reads = build_reads([read_table(peptides, UserColumns()).reads], None, ())
    assert ("C", delta) in reads.alphabet[:19]
    assert reads.residues_of(0)[1] == ("C", delta)


def survives(path, data):
    path.write_bytes(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", InputWarning)
            table = read_table(path, UserColumns())
            reads = build_reads([table.reads], None, ())
    except InputError as error:
        assert str(error).startswith(f"{path}: ") and len(str(error).splitlines()) == 1
        return False
    assert table.rows == len(table.reads) + table.empty + len(table.broken)
    assert len(reads.confidence) == len(reads.type_index) and reads.lengths.min() > 0
    assert ((reads.confidence >= 0) & (reads.confidence <= 1.01)).all()
    return True


def test_damaged_files_give_sound_reads_or_one_line(tmp_path):
    rng = random.Random(0)
    outcomes = [survives(tmp_path / "case", damaged(rng.choice(SAMPLES).encode(), rng)) for _ in range(500)]
    assert 100 < sum(outcomes) < 490
