"""The accepted peptides at their loci, for a genome browser."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from gpusearch.database.translation import Locus
from gpusearch.results.result_table import ResultTable

_COLUMNS = ["peptide", "db_peptide", "locus", "locus_count", "novel", "novel_class", "tier"]
_KNOWN_COLOUR, _NOVEL_COLOUR = "0,114,178", "213,94,0"
_PLAIN_IN_A_NAME = ".:^*$@!+_?-|"


def track_writers(table: ResultTable) -> dict[str, Callable[[Path], None]]:
    return {"peptides.bed": partial(_write, _bed, table), "peptides.gff3": partial(_write, _gff3, table)}


def _write(lines: Callable[[list[tuple[Locus, Any]]], Iterator[str]], table: ResultTable, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines(_placed(table)))


def _placed(results: ResultTable) -> list[tuple[Locus, Any]]:
    """Return each locus of an accepted peptide, in the genome's order, with its best PSM."""
    table = results.frame([*_COLUMNS, "q_value", "error_probability", "score"], results.accepted)
    table = table.assign(spectra=table.groupby("db_peptide")["score"].transform("size"))
    best_at: dict[str, Any] = {}
    for match in table.sort_values(["error_probability", "score"], ascending=[True, False]).itertuples():
        for locus in filter(None, match.locus.split(";")):
            best_at.setdefault(locus, match)
    return sorted(((Locus.parse(text), match) for text, match in best_at.items()), key=lambda pair: pair[0])


def _bed(placed: list[tuple[Locus, Any]]) -> Iterator[str]:
    for locus, match in placed:
        span = f"{locus.start - 1}\t{locus.end}"
        score = round(1000 * (1 - match.error_probability))
        colour = _NOVEL_COLOUR if match.novel else _KNOWN_COLOUR
        yield f"{locus.name}\t{span}\t{match.db_peptide}\t{score}\t{locus.strand}\t{span}\t{colour}"


def _gff3(placed: list[tuple[Locus, Any]]) -> Iterator[str]:
    yield "##gff-version 3"
    for number, (locus, match) in enumerate(placed, 1):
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
        }
        text = ";".join(f"{key}={value}" for key, value in attributes.items() if value != "")
        yield (
            f"{quote(locus.name, _PLAIN_IN_A_NAME)}\tgpusearch\tpolypeptide_region"
            f"\t{locus.start}\t{locus.end}\t{match.score:.2f}\t{locus.strand}\t.\t{text}"
        )
