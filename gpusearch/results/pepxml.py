"""Writes the accepted PSMs as pepXML (schema v114). The text is streamed, as for mzIdentML."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gpusearch import __version__
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import HYDROGEN, PROTON, RESIDUE_MASS, STANDARD_RESIDUES, WATER, code_of
from gpusearch.chemistry.modifications import Modification, residue_masses
from gpusearch.compiled import Array
from gpusearch.results import standard
from gpusearch.results.finished_search import FinishedSearch
from gpusearch.results.sites import deltas_by_position
from gpusearch.results.standard import xml_rows, xml_text

# The schema allows only the engines that it lists. A parameter named `search_engine` names the real one.
_LISTED_ENGINE = "X! Tandem"
_TERMINAL_GROUP_DA = {"n": HYDROGEN, "c": WATER - HYDROGEN}
_FIDELITY = {"full": ("specific", 2), "semi": ("semispecific", 1), "none": ("nonspecific", 0)}
_ACTIVATION = {"hcd": "CID", "cid": "CID", "etd": "ETD", "ethcd": "ETD", "ecd": "ECD"}
_SCORES = ["rescore", "score", "q_value", "error_probability"]
_PARAMETERS = ["spectrum_id", "proforma", "tier", "changes", "rank"]


def write(search: FinishedSearch, path: Path) -> None:
    file_of = pd.Index(search.files).get_indexer(search.table.frame(["file"], search.accepted)["file"])
    with open(path, "w", encoding="utf-8", newline="\n") as output:
        output.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<msms_pipeline_analysis xmlns="http://regis-web.systemsbiology.net/pepXML" '
            f'date="{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}" summary_xml="{path.name}">\n'
        )
        parameter_xml = _search_parameters(search)
        for i, (file, name) in enumerate(standard.run_names(search.files).items()):
            output.write(_run_head(search, file, name, parameter_xml))
            output.writelines(_queries(search, name, search.accepted[file_of == i]))
            output.write("</msms_run_summary>\n")
        output.write("</msms_pipeline_analysis>\n")


def _run_head(search: FinishedSearch, file: str, name: str, parameter_xml: str) -> str:
    path = standard.unpacked_path(file)
    base, kind = xml_text(str(path.parent / path.stem)), xml_text(path.suffix)
    return (
        f'<msms_run_summary base_name="{base}" raw_data_type="raw" raw_data="{kind}">\n{_enzyme(search)}\n'
        f'<search_summary base_name="{name}" search_engine="{_LISTED_ENGINE}" search_id="1" '
        f'precursor_mass_type="monoisotopic" fragment_mass_type="monoisotopic">\n'
        f"{parameter_xml}</search_summary>\n"
    )


def _enzyme(search: FinishedSearch) -> str:
    enzyme = Enzyme.parse(search.settings.get("enzyme", "trypsin"))
    codes = [code_of(residue) for residue in STANDARD_RESIDUES]
    bonds = enzyme.bonds[np.ix_(codes, codes)] if enzyme.rule else np.ones((20, 20), np.bool_)
    fidelity, _ = _FIDELITY[search.settings.get("specificity", "full") if enzyme.rule else "none"]
    sense = "C" if bonds.any(axis=1).sum() <= bonds.any(axis=0).sum() else "N"
    bonds = bonds if sense == "C" else bonds.T
    residues = np.array(list(STANDARD_RESIDUES))
    cut = "".join(residues[bonds.any(axis=1)]) or STANDARD_RESIDUES
    no_cut = "".join(residues[~bonds.any(axis=0)])
    return (
        f'<sample_enzyme name="{xml_text(enzyme.name)}" fidelity="{fidelity}">'
        f'<specificity sense="{sense}" cut="{cut}"{_attribute("no_cut", no_cut)}/></sample_enzyme>'
    )


def _search_parameters(search: FinishedSearch) -> str:
    lines = [
        f'<search_database local_path="{xml_text(database)}" type="{"AA" if search.listed("db") else "NA"}"/>'
        for database in search.databases[:1]
    ]
    lines.append(
        f'<enzymatic_search_constraint enzyme="{xml_text(search.settings.get("enzyme", "trypsin"))}" '
        f'max_num_internal_cleavages="{search.settings.get("missed_cleavages", 2)}" '
        f'min_number_termini="{_FIDELITY[search.settings.get("specificity", "full")][1]}"/>'
    )
    fixed, variable = search.modifications("fixed_mods"), search.modifications("variable_mods")
    declared = [line for mod in fixed for line in _declared(mod, "N", residue_masses())]
    declared += [line for mod in variable for line in _declared(mod, "Y", residue_masses(fixed))]
    lines += sorted(declared, key=lambda line: line.startswith("<terminal"))
    parameters = {"search_engine": "gpusearch", "search_engine_version": __version__}
    parameters |= {name: ", ".join(search.listed(name)) for name in search.settings}
    lines += [
        f'<parameter name="{xml_text(name)}" value="{xml_text(text)}"/>' for name, text in parameters.items()
    ]
    return "\n".join([*lines, ""])


def _declared(modification: Modification, variable: str, masses: Array) -> list[str]:
    end = modification.terminus[-5:-4]
    delta = f'massdiff="{modification.mass_da:+.6f}" variable="{variable}"'
    if end and not modification.residues:
        mass = _TERMINAL_GROUP_DA[end] + modification.mass_da
        place = f'terminus="{end}" protein_terminus="{"Y" if "protein" in modification.terminus else "N"}"'
        return [f'<terminal_modification {place} {delta} mass="{mass:.6f}"/>']
    return [
        f'<aminoacid_modification aminoacid="{residue}" {delta} '
        f'mass="{masses[code_of(residue)] + modification.mass_da:.6f}"{_attribute("peptide_terminus", end)}/>'
        for residue in modification.residues or STANDARD_RESIDUES
    ]


def _attribute(name: str, value: str) -> str:
    return value and f' {name}="{value}"'


def _queries(search: FinishedSearch, name: str, positions: Array) -> Iterator[str]:
    """A query has one precursor, so each peptide of a spectrum has a query of its own."""
    query = ["query_name", "scan", "charge", "mass", "index", "retention_time", "activation"]
    hit = [
        "peptide",
        "proforma",
        "proteins",
        "previous_residue",
        "next_residue",
        "peptide_mass",
        "difference",
    ]
    for chunk in search.chunks(positions):
        mass = ((chunk["precursor_mz"] - PROTON) * chunk["charge"]).round(6)
        scans = standard.scan_numbers(chunk)
        chunk = chunk.assign(
            query_name=list(map(partial(_query_name, name), scans, chunk["charge"], chunk["rank"])),
            scan=scans,
            rank=standard.further_ranks(chunk),
            mass=mass,
            difference=(mass - chunk["peptide_mass"]).round(6),
            index=np.searchsorted(search.accepted, chunk.index) + 1,
            activation=chunk["fragmentation"].map(_ACTIVATION),
            proteins=standard.named_proteins(chunk).str.replace(";", "\ue000"),
        )
        parts = (
            xml_rows(chunk, names) for names in (query, [*hit, "missed_cleavages"], _SCORES, _PARAMETERS)
        )
        for spectrum, psm, scores, parameters in zip(*parts, strict=True):
            yield (
                f"{_query_head(spectrum)}<search_result>{_hit_head(psm)}"
                f"{_named('search_score', _SCORES, scores)}{_named('parameter', _PARAMETERS, parameters)}"
                "</search_hit></search_result></spectrum_query>\n"
            )


def _query_name(run: str, scan: int, charge: int, rank: int) -> str:
    """Readers split the name into run, scans and charge, so only leading zeros can tell the ranks apart."""
    padded = "0" * (rank - 1) + f"{scan:05}"
    return f"{run}.{padded}.{padded}.{int(charge)}"


def _query_head(row: tuple[str, ...]) -> str:
    name, scan, charge, mass, index, seconds, activation = row
    return (
        f'<spectrum_query spectrum="{name}" start_scan="{scan}" '
        f'end_scan="{scan}" precursor_neutral_mass="{mass}" assumed_charge="{charge}" index="{index}"'
        f"{_attribute('retention_time_sec', seconds)}{_attribute('activation_method', activation)}>"
    )


def _hit_head(row: tuple[str, ...]) -> str:
    peptide, proforma, proteins, before, after, mass, difference, missed = row
    first, *others = proteins.split("\ue000")  # ";" cannot separate them, as XML escapes hold it
    alternatives = "".join([f'<alternative_protein protein="{other}"/>' for other in others])
    return (
        f'<search_hit hit_rank="1" peptide="{peptide}" protein="{first}" '
        f'num_tot_proteins="{len(others) + 1}" calc_neutral_pep_mass="{mass or "NaN"}" '
        f'massdiff="{difference}"'
        f"{_attribute('peptide_prev_aa', before)}{_attribute('peptide_next_aa', after)}"
        f"{_attribute('num_missed_cleavages', missed)}>{alternatives}{_modifications(peptide, proforma)}"
    )


def _modifications(peptide: str, proforma: str) -> str:
    termini = residues = ""
    for position, delta in deltas_by_position(proforma).items():
        if 1 <= position <= len(peptide):
            mass = RESIDUE_MASS.get(peptide[position - 1], 0.0) + delta
            residues += f'<mod_aminoacid_mass position="{position}" mass="{mass:.6f}"/>'
        else:
            end = "c" if position else "n"
            termini += f' mod_{end}term_mass="{_TERMINAL_GROUP_DA[end] + delta:.6f}"'
    return (termini or residues) and f"<modification_info{termini}>{residues}</modification_info>"


def _named(tag: str, names: list[str], values: tuple[str, ...]) -> str:
    pairs = zip(names, values, strict=True)
    return "".join([f'<{tag} name="{name}" value="{value}"/>' for name, value in pairs if value])
