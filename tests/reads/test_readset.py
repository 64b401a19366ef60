import numpy as np
import pytest

from gpusearch.reads.readset import build_reads
from gpusearch.reads.table import UserColumns, parse_table


def reads_of(*texts):
    return build_reads([parse_table(text, "reads", UserColumns()).reads for text in texts], None, [])


@pytest.mark.parametrize(
    "text",
    [
        "Source File,Scan,Peptide,ALC (%),RT\na.raw,1,PEK,80,1.5\na.raw,1,EPK,70,1.5\nb.raw,1,SEK,80,-\n",
        "Source File;Scan;Peptide;ALC (%);RT\na.raw;1;PEK;80;1,5\na.raw;1;EPK;70;1,5\nb.raw;1;SEK;80\n",
        "PSH\tsequence\tretention_time\tspectra_ref\nPSM\tPEK\t90\tms_run[1]:index=0\n"
        "PSM\tEPK\t90.0\tms_run[1]:index=0\nPSM\tSEK\tnull\tms_run[2]:index=0\n",
        "experiment_name,scan_number,preds,log_probs,rt\na,1,PEK,-1,90\na,1,EPK,-2,90\nb,1,SEK,-1,\n",
    ],
)
def test_reads_keep_their_spectrum_run_and_retention_time(text):
    reads = reads_of(text, text)
    assert reads.spectrum.tolist() == reads.run.tolist() == [0, 0, 1, 2, 2, 3]
    np.testing.assert_array_equal(reads.retention_seconds, [90, 90, np.nan] * 2)


def test_rows_without_a_scan_are_spectra_of_their_own():
    no_column = "Source File,Peptide,ALC (%)\na.raw,PEK,80\na.raw,SEK,80\n"
    empty_cells = "Source File,Scan,Peptide,ALC (%)\na.raw,,PEK,80\na.raw,,SEK,80\n"
    assert reads_of(no_column, empty_cells).spectrum.tolist() == [0, 1, 2, 3]
