import numpy as np
import pytest

from gpusearch.reads.alignment_table import AlignmentTable
from gpusearch.reads.consensus import ResidueVotes
from gpusearch.reads.readset import TO_CODES, build_reads
from gpusearch.reads.reconstruction import Block, Reconstruction, ungapped
from gpusearch.reads.table import UserColumns, parse_table


def test_identical_reads_have_one_vote_and_do_not_judge_each_other():
    reads = build_reads([parse_table("AWK\nAWK\nAWK\nAFKR\nAYK", "reads", UserColumns()).reads], None, [])
    as_read = [
        [Reconstruction((), [Block((r,), (r,), at, ungapped(1)) for at, r in enumerate(residues)], (), 0, 0)]
        for residues in map(reads.residues_of, range(5))
    ]
    database = np.frombuffer(b"AFKR".translate(TO_CODES), np.uint8)
    voter = np.array([0, 0, 0, 1, -1])  # the last match is not clear
    consensus = ResidueVotes.count(
        reads, AlignmentTable.of(reads, np.arange(5), as_read), voter, database, 0.1
    )

    def dissent(voter, residue):
        return consensus.dissent(np.array([voter]), np.array([1]), np.array([TO_CODES[ord(residue)]])).item()

    one_vote = 0.8 / (0.8 + 0.5)
    assert [dissent(0, residue) for residue in "WF"] == pytest.approx([one_vote, 0])
    assert [dissent(1, residue) for residue in "WF"] == pytest.approx([0, one_vote])
    assert dissent(2, "W") == dissent(2, "F") == pytest.approx(dissent(2, "Y") / 2)
    assert consensus.divergence == pytest.approx((0.8 + 5) / (7 * 0.8 + 50))
