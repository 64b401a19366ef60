"""The accepted peptides at their places in the genome, for a genome browser."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from gpusearch.database.peptide_origin import Blocks
from gpusearch.results.result_table import ResultTable

Placed = list[tuple[Blocks, Any]]  # each place of an accepted peptide, with its best PSM

_COLUMNS = ["peptide", "db_peptide", "locus_count", "novel", "novel_class", "tier", "gene", "peptide_class"]
_COLUMNS += ["variants", "blocks", "q_value", "error_probability", "score"]
_COLOURS = {"known": "0,114,178", "novel": "213,94,0", "variant": "204,121,167", "junction": "0,158,115"}
_PLAIN_IN_A_NAME = ".:^*$@!+_?-|"


def track_writers(table: ResultTable, always_bed12: bool = False) -> dict[str, Callable[[Path], None]]:
    """Without `always_bed12`, the BED file has nine columns unless a peptide spans an intron."""
    bed = partial(_bed, always_bed12=always_bed12)
    return {"peptides.bed": partial(_write, bed, table), "peptides.gff3": partial(_write, _gff3, table)}


def _write(lines: Callable[[Placed], Iterator[str]], table: ResultTable, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines(_placed(table)))


def _placed(results: ResultTable) -> Placed:
    """A variant peptide and its reference have the same place, and both are listed."""
    table = results.frame(_COLUMNS, results.accepted)
    table = table.assign(spectra=table.groupby("db_peptide")["score"].transform("size"))
    best_at: dict[tuple[Blocks, str], Any] = {}
    for match in table.sort_values(["error_probability", "score"], ascending=[True, False]).itertuples():
        for text in filter(None, match.blocks.split(";")):
            best_at.setdefault((Blocks.parse(text), match.db_peptide), match)
    return [(blocks, best_at[blocks, peptide]) for blocks, peptide in sorted(best_at)]


def _bed(placed: Placed, always_bed12: bool) -> Iterator[str]:
    is_bed12 = always_bed12 or any(len(blocks.spans) > 1 for blocks, _ in placed)
    for blocks, match in placed:
        span = f"{blocks.start - 1}\t{blocks.end}"
        score = round(1000 * (1 - match.error_probability))
        colour = _COLOURS[match.peptide_class]
        line = f"{blocks.chromosome}\t{span}\t{match.db_peptide}\t{score}\t{blocks.strand}\t{span}\t{colour}"
        if is_bed12:
            # BED forbids blocks that overlap, as they do at a ribosomal frameshift.
            ends = [0, *(end for _, end in blocks.spans)]
            spans = [
                (max(start, before + 1), end)
                for (start, end), before in zip(blocks.spans, ends, strict=False)
            ]
            sizes = ",".join(str(end - start + 1) for start, end in spans)
            line += f"\t{len(spans)}\t{sizes}\t{','.join(str(start - blocks.start) for start, _ in spans)}"
        yield line


def _gff3(placed: Placed) -> Iterator[str]:
    """A peptide that spans an intron has a line for each block, all with one ID."""
    yield "##gff-version 3"
    for number, (blocks, match) in enumerate(placed, 1):
        attributes = {
            "ID": f"peptide{number}",
            "Name": match.db_peptide,
            "peptide": match.peptide,
            "tier": match.tier,
            "spectra": match.spectra,
            "q_value": f"{match.q_value:.3g}",
            "locus_count": match.locus_count,
            "novel": str(match.novel).lower(),
            "novel_class": getattr(match, "novel_class", ""),
            "peptide_class": match.peptide_class,
            "gene": _listed(match.gene),
            "variants": _listed(getattr(match, "variants", "")),
        }
        text = ";".join(f"{key}={value}" for key, value in attributes.items() if value != "")
        for start, end in blocks.spans:
            yield (
                f"{quote(blocks.chromosome, _PLAIN_IN_A_NAME)}\tgpusearch\tpolypeptide_region"
                f"\t{start}\t{end}\t{match.score:.2f}\t{blocks.strand}\t.\t{text}"
            )


def _listed(cell: str) -> str:
    return ",".join(quote(value, _PLAIN_IN_A_NAME + ">") for value in cell.split(";"))
