import pytest

from gpusearch.errors import InputError
from gpusearch.quantification.design import Design
from gpusearch.quantification.design_file import read_design

FILES = ["runs/a1.mzML", "runs/a2.mzML.gz", "runs/Bé.mzML"]
PLAIN = (
    "file,sample,condition,replicate,fraction\na1.mzML,A,ctl,1,1\na2.mzML.gz,A,ctl,1,2\nBé.mzML,B,drug,1,1\n"
)
TMT = ["126", "127N", "127C", "128N", "128C", "131N", "131C"]


@pytest.fixture
def design(tmp_path):
    def read(text, files=FILES, channels=("",)):
        path = tmp_path / "design.csv"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return Design.of(read_design(str(path), files), files, channels)

    return read


def test_fractions_of_a_sample_are_one_assay(design):
    found = design(PLAIN)
    assert [assay[:3] for assay in found.assays] == [("A", "ctl", "1"), ("B", "drug", "1")]
    assert [(run.file, run.fraction, run.assays) for run in found.runs] == [
        (FILES[0], 1, {"": 0}),
        (FILES[1], 2, {"": 0}),
        (FILES[2], 1, {"": 1}),
    ]


@pytest.mark.parametrize(
    "saved",
    [
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        ("sep=;\n" + PLAIN.replace(",", ";")).encode("cp1252"),
        "My experiment,,\n,,\n" + PLAIN.replace("\n", ",,\n") + ",,,,\n\n",
        "\n".join(",".join(f' "{cell}"' for cell in line.split(",")) for line in PLAIN.splitlines()),
        PLAIN.replace("file,sample,condition,replicate", "Raw file,Sample Name,CONDITION,BioReplicate"),
        PLAIN.replace("1,1\n", "１,1.00E+00\n")
        .replace(",1,", ",1.0,")
        .replace(",2\n", ",F02\n")
        .replace("drug", "drug\u00a0"),
        PLAIN.replace("a1.mzML", r"D:\data\A1.raw").replace("a2.mzML.gz", "a2").replace("é", "e\u0301"),
    ],
    ids=["bom", "utf16", "semicolons", "title", "quotes", "names", "numbers", "paths"],
)
def test_a_design_is_read_as_spreadsheets_save_it(design, saved):
    assert design(saved) == design(PLAIN)


def test_without_a_design_each_file_is_a_sample_under_its_short_name():
    assert Design.of(None, ["x/a.mzML.gz", "y/a.raw", "b.1.d"], [""]).samples == ["x_a", "y_a", "b.1"]
    assert Design.of(None, ["a.mzML"], ["light", "heavy"]).samples == ["a_light", "a_heavy"]


def test_runs_of_one_sample_and_fraction_are_repeated_injections(design):
    found = design("file,sample\na1,A\na2,A\nBé,unused\n")
    assert [assay.injection for assay in found.assays] == ["1", "2"]
    assert (found.samples, len(found.runs)) == (["A"], 2)


def test_sdrf(design):
    header = (
        "source name\tcharacteristics[biological replicate]\tassay name\tcomment[label]\t"
        "comment[modification parameters]\tcomment[modification parameters]\tcomment[fraction identifier]\t"
        "comment[data file]\tfactor value[compound]\tfactor value[time]\n"
    )
    rows = [
        f"{sample}\t{replicate}\trun\tNT={label};AC=0\tNT=Oxidation\tNT=TMT6plex\t1\t{file}.raw\t{factors}\n"
        for file, sample, replicate, label, factors in [
            ("a1", "S1", "1", "TMT126", "none\t2 h"),
            ("a1", "mix", "pooled", "TMT131", "none\t0 h"),
            ("a2", "S2", "2", "TMT126", "drug\t2 h"),
            ("a2", "mix", "pooled", "TMT131", "none\t0 h"),
        ]
    ]
    found = design(header + "".join(rows), FILES[:2], TMT)
    assert [(one.sample, one.condition, one.plex, one.channel, one.is_reference) for one in found.assays] == [
        ("S1", "none_2 h", "plex1", "126", False),
        ("mix", "none_0 h", "plex1", "131", True),
        ("S2", "drug_2 h", "plex2", "126", False),
        ("mix", "none_0 h", "plex2", "131", True),
    ]


def test_channels_without_files_hold_for_every_file(design):
    found = design("channel,sample\n126,A\n127N,B\n128C,\n131,C\n", channels=TMT)
    assert found.assay_of(TMT).tolist() == [[0, 1, -1, -1, -1, 2, -1]] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("a2.", "a22."), r"line 3: a22.mzML.gz is not among .*did you mean runs/a2.mzML.gz"),
        (PLAIN.replace("a2.mzML.gz,A,ctl,1,2\n", ""), "has no row for runs/a2.mzML.gz"),
        (PLAIN + "a1,C,drug,2,1\n", "line 5: runs/a1.mzML already stands in line 2"),
        (PLAIN.replace("A,ctl,1,2", "A,drug,1,2"), "line 3: the sample A has the condition drug, but ctl"),
        (PLAIN.replace("A,ctl,1,2", "A,,1,2"), "line 3: the cell in the column condition is empty"),
        (PLAIN.replace(",2\n", ",late\n"), "line 3: the fraction 'late' is not a whole number"),
        (
            PLAIN.replace("condition", "condtion"),
            "line 1: 'condtion' is not a column; did you mean condition",
        ),
        (PLAIN.replace("drug", "drug, high"), "line 4: has 6 cells, but the header has 5"),
        (
            "file,label\na1,126\na2,126\nBé,126\n",
            "line 2: has the channel 126, but the search has no such label",
        ),
        ("file,label\na1,red\n", "line 2: the channel 'red' is not like"),
        ("a1,A\n", "has no header with a column file"),
        ("file,sample\n", "has no rows"),
        ("\n", "the file is empty"),
    ],
)
def test_a_faulty_design_is_refused_with_the_place_and_the_cause(design, text, message):
    with pytest.raises(InputError, match=f"design.csv: {message}"):
        design(text)


def test_a_name_that_fits_two_runs_is_refused(design):
    files = ["x/a.mzML", "y/a.mzML"]
    with pytest.raises(InputError, match=r"a\.raw could be x/a\.mzML or y/a\.mzML"):
        design("file,sample\na.raw,A\n", files)
    assert [run.file for run in design("file,sample\ny/a.raw,A\nx_a,B\n", files).runs] == files[::-1]


def test_two_names_for_one_channel_are_refused(design):
    with pytest.raises(
        InputError, match=r"line 3: the channel 131N of runs/a1\.mzML already stands in line 2"
    ):
        design("channel,sample\n131,A\n131N,B\n", channels=TMT)
