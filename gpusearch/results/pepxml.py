"""Writes the accepted PSMs as pepXML (schema v122). The text is streamed, as for mzIdentML."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpusearch import __version__
from gpusearch.chemistry.enzymes import Enzyme
from gpusearch.chemistry.masses import PROTON, STANDARD_RESIDUES, code_of
from gpusearch.compiled import Array
from gpusearch.confidence.e_values import e_values
from gpusearch.results import psm_modifications, standard
from gpusearch.results.finished_search import FinishedSearch
from gpusearch.results.pepxml_modifications import PepXmlModifications, Psm
from gpusearch.results.standard import optional_attribute, xml_rows, xml_text

# The schema allows only the engines that it lists. A parameter named `search_engine` names the real one.
_LISTED_ENGINE = "X! Tandem"
_FIDELITY = {"full": ("specific", 2), "semi": ("semispecific", 1), "none": ("nonspecific", 0)}
_ACTIVATION = {"hcd": "CID", "cid": "CID", "etd": "ETD", "ethcd": "ETD", "ecd": "ECD"}
_SCORES = ["expect", "rescore", "score", "q_value", "error_probability"]
_PARAMETERS = [
    *("spectrum_id", "proforma", "tier", "changes", "rank"),
    *("site_probabilities", "native_id", "ion_mobility", "faims_voltage"),
]
_MOST_SPECTRA_OF_A_SCAN = 50


class _Query(NamedTuple):
    """The text of a query's values, which is empty where one is missing."""

    query_name: str
    id_in_file: str
    scan: str
    charge: str
    mass: str
    number: str
    retention_time: str
    activation: str


class _Hit(NamedTuple):
    peptide: str
    proteins: str
    previous_residue: str
    next_residue: str
    peptide_mass: str
    difference: str
    missed_cleavages: str


def write(search: FinishedSearch, path: Path) -> None:
    rows = search.table.frame(["file", "spectrum_index", "scan", "retention_time", "score", "is_decoy"])
    rows["expect"] = e_values(rows["score"].to_numpy(), rows["is_decoy"].to_numpy(), search.decoys.usual)
    file_of = pd.Index(search.files).get_indexer(rows["file"])
    modifications = PepXmlModifications(*map(search.modifications, ("fixed_mods", "variable_mods")))
    with open(path, "w", encoding="utf-8", newline="\n") as output:
        output.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<msms_pipeline_analysis xmlns="http://regis-web.systemsbiology.net/pepXML" '
            f'date="{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}" summary_xml="{path.name}">\n'
        )
        for i, (file, name) in enumerate(standard.run_names(search.files).items()):
            accepted = search.accepted[file_of[search.accepted] == i]
            declarations = modifications.header_xml(_distinct_psms(search, accepted))
            output.write(_run_head(search, file, name, _search_parameters(search, declarations)))
            of_file = rows[file_of == i]
            psms = of_file.assign(scan=_distinct_scans(of_file)).loc[accepted]
            output.writelines(_queries(search, name, psms, modifications))
            output.write("</msms_run_summary>\n")
        output.write("</msms_pipeline_analysis>\n")


def _distinct_psms(search: FinishedSearch, rows: Array) -> Iterator[Psm]:
    for chunk in search.chunks(rows, ["peptide", *psm_modifications.COLUMNS]):
        distinct = chunk.drop_duplicates()
        yield from zip(distinct["peptide"].tolist(), search.placed_modifications(distinct), strict=True)


def _distinct_scans(rows: pd.DataFrame) -> pd.Series:
    """Return the scans of one file's rows or, if different scans share a number, the spectra's positions.

    A peak list may hold one scan several times, with different precursors. It then has one retention time.
    """
    spectra = rows.drop_duplicates("spectrum_index")
    is_repeat = spectra.duplicated("scan")
    is_same_scan = spectra.duplicated(["scan", "retention_time"]) & spectra["retention_time"].notna()
    if is_repeat.equals(is_same_scan) and spectra["scan"].value_counts().max() <= _MOST_SPECTRA_OF_A_SCAN:
        return rows["scan"]
    return rows["spectrum_index"] + 1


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
    rules = min(
        _cleavage_rules(bonds, "C"), _cleavage_rules(bonds.T, "N"), key=lambda rules: len("".join(rules))
    )
    # OpenMS refuses a file whose enzyme it does not know by name.
    name = (
        standard.ENZYMES[enzyme.name][1] if enzyme.rule and enzyme.name in standard.ENZYMES else "nonspecific"
    )
    return (
        f'<sample_enzyme name="{name.lower()}" description="{xml_text(enzyme.name)}" fidelity="{fidelity}">'
        f"{''.join(rules)}</sample_enzyme>"
    )


def _cleavage_rules(bonds: Array, sense: str) -> list[str]:
    """Group the residues by the neighbours that stop their cleavage. Several enzymes need several groups."""
    residues = np.array(list(STANDARD_RESIDUES))
    cut_by_no_cut: dict[str, str] = defaultdict(str)
    for residue, is_cut in zip(STANDARD_RESIDUES, bonds, strict=True):
        if is_cut.any():
            cut_by_no_cut["".join(residues[~is_cut])] += residue
    return [
        f'<specificity sense="{sense}" cut="{cut}"{optional_attribute("no_cut", no_cut)}/>'
        for no_cut, cut in (cut_by_no_cut or {"": STANDARD_RESIDUES}).items()
    ]


def _search_parameters(search: FinishedSearch, declarations: list[str]) -> str:
    lines = [
        f'<search_database local_path="{xml_text(database)}" type="{"AA" if search.listed("db") else "NA"}"/>'
        for database in search.databases[:1]
    ]
    lines.append(
        f'<enzymatic_search_constraint enzyme="{xml_text(search.settings.get("enzyme", "trypsin"))}" '
        f'max_num_internal_cleavages="{search.settings.get("missed_cleavages", 2)}" '
        f'min_number_termini="{_FIDELITY[search.settings.get("specificity", "full")][1]}"/>'
    )
    lines += declarations
    parameters = {"search_engine": "gpusearch", "search_engine_version": __version__}
    parameters |= {name: ", ".join(search.listed(name)) for name in search.settings}
    lines += [
        f'<parameter name="{xml_text(name)}" value="{xml_text(text)}"/>' for name, text in parameters.items()
    ]
    return "\n".join([*lines, ""])


def _queries(
    search: FinishedSearch, run: str, psms: pd.DataFrame, modifications: PepXmlModifications
) -> Iterator[str]:
    """A query has one precursor, so each peptide of a spectrum has a query of its own."""
    psms = psms.assign(repeat=psms.groupby("scan").cumcount())
    for chunk in search.chunks(psms.index.to_numpy(), [*search.table.columns, "native_id"]):
        mass = ((chunk["precursor_mz"] - PROTON) * chunk["charge"]).round(6)
        scan, repeat, expect = (psms[name].loc[chunk.index].tolist() for name in ("scan", "repeat", "expect"))
        spectrum_id = chunk["spectrum_id"]
        chunk = chunk.assign(
            query_name=[
                _query_name(run, *parts) for parts in zip(scan, chunk["charge"], repeat, strict=True)
            ],
            id_in_file=spectrum_id.mask(spectrum_id == "", "index=" + chunk["spectrum_index"].astype(str)),
            native_id=chunk["native_id"].mask(chunk["native_id"] == spectrum_id, ""),
            scan=scan,
            rank=standard.further_ranks(chunk),
            mass=mass,
            difference=(mass - chunk["peptide_mass"]).round(6),
            number=np.searchsorted(search.accepted, chunk.index) + 1,
            activation=chunk["fragmentation"].map(_ACTIVATION),
            proteins=standard.named_proteins(chunk).str.replace(";", "\ue000"),
            expect=[f"{value:.4e}" for value in expect],
        )
        parts = (xml_rows(chunk, names) for names in (_Query._fields, _Hit._fields, _SCORES, _PARAMETERS))
        modified = map(modifications.hit_xml, chunk["peptide"].tolist(), search.placed_modifications(chunk))
        for masses, (query, hit, scores, parameters) in zip(modified, zip(*parts, strict=True), strict=True):
            yield (
                f"{_query_head(_Query(*query))}<search_result>{_hit_head(_Hit(*hit))}{masses}"
                f"{_named('search_score', _SCORES, scores)}{_named('parameter', _PARAMETERS, parameters)}"
                "</search_hit></search_result></spectrum_query>\n"
            )


def _query_name(run: str, scan: int, charge: int, repeat: int) -> str:
    """Readers split the name into run, scans and charge, so only leading zeros can tell repeats apart."""
    padded = "0" * repeat + f"{scan:05}"
    return f"{run}.{padded}.{padded}.{int(charge)}"


def _query_head(query: _Query) -> str:
    return (
        f'<spectrum_query spectrum="{query.query_name}" spectrumNativeID="{query.id_in_file}" '
        f'start_scan="{query.scan}" end_scan="{query.scan}" precursor_neutral_mass="{query.mass}" '
        f'assumed_charge="{query.charge}" index="{query.number}"'
        f"{optional_attribute('retention_time_sec', query.retention_time)}"
        f"{optional_attribute('activation_method', query.activation)}>"
    )


def _hit_head(hit: _Hit) -> str:
    first, *others = hit.proteins.split("\ue000")  # ";" cannot separate them, as XML escapes hold it
    alternatives = "".join([f'<alternative_protein protein="{other}"/>' for other in others])
    return (
        f'<search_hit hit_rank="1" peptide="{hit.peptide}" protein="{first}" '
        f'num_tot_proteins="{len(others) + 1}" calc_neutral_pep_mass="{hit.peptide_mass or "NaN"}" '
        f'massdiff="{hit.difference}"{optional_attribute("peptide_prev_aa", hit.previous_residue)}'
        f"{optional_attribute('peptide_next_aa', hit.next_residue)}"
        f"{optional_attribute('num_missed_cleavages', hit.missed_cleavages)}>{alternatives}"
    )


def _named(tag: str, names: list[str], values: tuple[str, ...]) -> str:
    pairs = zip(names, values, strict=True)
    return "".join([f'<{tag} name="{name}" value="{value}"/>' for name, value in pairs if value])
