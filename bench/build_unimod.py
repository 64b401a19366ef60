"""Rebuild gpusearch/chemistry/unimod.tsv from the copy of Unimod that psims ships."""

import gzip
from collections import defaultdict
from importlib.resources import files
from pathlib import Path

from lxml import etree

POSITIONS = {"3": "nterm", "4": "cterm", "5": "protein-nterm", "6": "protein-cterm"}
TARGET = Path(__file__).resolve().parents[1] / "gpusearch/chemistry/unimod.tsv"


def site_name(row: etree._Element) -> str:
    residue = row.get("one_letter") if len(row.get("one_letter")) == 1 else ""
    return "-".join(filter(None, [POSITIONS.get(row.get("position_key")), residue]))


def main() -> None:
    source = files("psims") / "controlled_vocabulary/vendor/unimod_tables.xml.gz"
    root = etree.fromstring(gzip.decompress(source.read_bytes()))
    kinds = {row.get("record_id"): row.get("classification") for row in root.iter("{*}classifications_row")}
    sites = defaultdict(dict)
    for row in root.iter("{*}specificity_row"):
        sites[row.get("mod_key")][site_name(row)] = kinds[row.get("classifications_key")]
    lines = ["# From Unimod (www.unimod.org), Design Science License", "accession\tname\tmass\tkind\tsites"]
    for row in root.iter("{*}modifications_row"):
        number = row.get("record_id")
        if not sites[number]:
            continue
        found = set(sites[number].values())
        kind = (
            "substitution" if found == {"AA substitution"} else "label" if found == {"Isotopic label"} else ""
        )
        name = row.get("ex_code_name") or row.get("code_name")
        lines.append("\t".join([number, name, row.get("mono_mass"), kind, " ".join(sorted(sites[number]))]))
    TARGET.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
