import math

import pytest

from bench.sample_files import saved
from gpusearch.errors import InputWarning
from gpusearch.reads.read import read_table
from gpusearch.reads.table import UserColumns

BEST = "r.1.1.2.0.dta\tPEaK\t0.15\t9.2\t0.4,0.2,0.9,1\t0.001\nr.2.2.2.0.dta\tREAD\t0.1\t9\t1,1,1,1\t0\n"
CANDIDATES = (
    "S1\tr.1.dta\t\nP1\tPEaK\t2.5\nP2\tEPaK\t2.4\n\nS2\tr.2.dta\n\nS3\tr.3.dta\nP1\tREAD\t4.8\ntime:\t3\n"
)
TABLE = "title\tpeptide\tscore\nr.1\tPEaK\t80\nr.2\tREAD\t80\n"
PARAMETERS = "#a=1.5 Other[K]\nC=160.030654 Carbamidomethyl[C]\na=147.035405 Oxidation[M]\n"


def table_of(folder, text):
    return read_table(saved(folder, text), UserColumns())


@pytest.mark.parametrize("text", [BEST, CANDIDATES, TABLE, "PEaK\nREAD\n"])
@pytest.mark.parametrize("place", ["result", "param"])
def test_letters_are_defined_by_the_parameter_file(tmp_path, text, place):
    for name in ("result", "param"):
        (tmp_path / name).mkdir()
    with pytest.warns(InputWarning, match=r"not defined \(a\).* pNovo\.param"):
        assert table_of(tmp_path / "result", text).reads[0].spelling.letters == "PEXK"
    saved(tmp_path / place, PARAMETERS, "pNovo.param")
    table = table_of(tmp_path / "result", text)
    assert table.reads[0].spelling[:2] == ("PEMK", (0, 0, 15.994915, 0))
    assert (table.reads[-1].text, table.broken) == ("READ", [])


@pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")
def test_scores_and_candidates_of_pnovo(tmp_path):
    assert table_of(tmp_path, BEST).reads[0].confidences == [0.4, 0.2, 0.9, 1]
    first, second, third = (read.spectrum for read in table_of(tmp_path, CANDIDATES).reads)
    assert first == second != third


@pytest.mark.filterwarnings("ignore::gpusearch.InputWarning")
@pytest.mark.parametrize(
    "text",
    [BEST.replace("\t", ";"), f"My run 2\n{BEST}", BEST.replace("0.15", "0,15").replace("PEaK", '"PEaK"')],
)
def test_pnovo_after_a_spreadsheet(tmp_path, text):
    assert [read.text for read in table_of(tmp_path, text).reads] == ["PEaK", "READ"]


def test_terminal_mark_of_pnovo(tmp_path):
    with pytest.warns(InputWarning, match=r"not defined \(0\)"):
        assert table_of(tmp_path, "S1\ta\nP1\t0PEMK\t2\n").reads[0].spelling.letters == "PEMK"


def test_other_lower_case_is_no_letter_of_pnovo(tmp_path):
    with pytest.warns(InputWarning, match="2 of 4 rows are broken"):
        table = table_of(tmp_path, "peptide,n\npeptidek,1\nPEPMmodK,1\nFailed,1\nPEPpSTK,1\n")
    assert [read.spelling.letters for read in table.reads] == ["PEPTIDEK", "PEPMK"]


@pytest.mark.parametrize(
    ("text", "confidences"),
    [
        (
            "scan_number,predictions,predictions_tokenised,log_probabilities,token_log_probabilities\n"
            '0,[UNIMOD:1]M[UNIMOD:35]K,"[UNIMOD:1], M[UNIMOD:35], K",-1,"[-0.3, -0.2, -0.5]"\n',
            [-0.2, -0.5],
        ),
        (
            "diffusion_predictions,diffusion_log_probabilities,transformer_predictions\n"
            "[UNIMOD:1]M[UNIMOD:35]K,-1,AAK\n",
            [-0.5, -0.5],
        ),
        (
            "diffusion_predictions,diffusion_log_probabilities,final_prediction,final_log_probabilities\n"
            "AAK,-9,[UNIMOD:1]M[UNIMOD:35]K,-1\n",
            [-0.5, -0.5],
        ),
    ],
    ids=["transformer", "diffusion", "refined"],
)
def test_instanovo_1_1(tmp_path, text, confidences):
    (read,) = table_of(tmp_path, text).reads
    assert read.spelling[:3] == ("MK", (15.994915, 0), 42.010565)
    assert list(map(math.log, read.confidences)) == pytest.approx(confidences)
