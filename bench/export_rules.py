"""What the standards ask of our XML: the schemas, and the rules of mzIdentML 1.2 that no schema can state."""

from pathlib import Path

from lxml import etree


def schema_errors(folder: Path, schemas: Path) -> list[str]:
    """pepXML's v122 does not compile in libxml2. All that we use of it beyond v114 is `spectrumNativeID`."""
    errors = []
    for name, schema_name in {"psms.mzid": "mzIdentML1.2.0.xsd", "psms.pep.xml": "pepXML_v114.xsd"}.items():
        schema, document = etree.XMLSchema(file=schemas / schema_name), etree.parse(folder / name)
        etree.strip_attributes(document, "spectrumNativeID")
        schema.validate(document)
        errors += map(str, schema.error_log)
    return errors


def broken_mzid_rules(path: Path) -> list[str]:
    root = etree.parse(path)
    by_id = {element.get("id"): element for element in root.iter()}

    def every(tag: str) -> list:
        return root.findall(f".//{{*}}{tag}")

    def terms(element) -> dict[str, str]:
        return {term.get("accession"): term.get("value") for term in element.findall("{*}cvParam")}

    def are_distinct(tag: str, *attributes: str) -> bool:
        return len({tuple(map(element.get, attributes)) for element in every(tag)}) == len(every(tag))

    def has_evidence(item, reference: str) -> bool:
        return item.find(f"{{*}}PeptideEvidenceRef[@peptideEvidence_ref='{reference}']") is not None

    peptides = {b"".join(map(etree.tostring, peptide)) for peptide in every("Peptide")}
    groups = every("ProteinAmbiguityGroup")
    passing = [terms(group).get("MS:1002415") for group in groups]
    rules = {
        "the special processing is stated": "MS:1002495" in terms(*every("AdditionalSearchParams")),
        "each threshold is a permitted term": all(
            terms(threshold).keys() <= {"MS:1001447", "MS:1001448"} for threshold in every("Threshold")
        ),
        "no peptide is repeated": len(peptides) == len(every("Peptide")),
        "no evidence is repeated": are_distinct("PeptideEvidence", "peptide_ref", "dBSequence_ref", "start"),
        "a spectrum has one result": are_distinct(
            "SpectrumIdentificationResult", "spectraData_ref", "spectrumID"
        ),
        "a PSM's evidence is for its peptide": all(
            by_id[ref.get("peptideEvidence_ref")].get("peptide_ref") == ref.getparent().get("peptide_ref")
            for ref in every("PeptideEvidenceRef")
        ),
        "a protein's evidence lies in it, and is that of its PSMs": all(
            by_id[reference].get("dBSequence_ref") == hypothesis.getparent().get("dBSequence_ref")
            and all(
                has_evidence(by_id[ref.get("spectrumIdentificationItem_ref")], reference)
                for ref in hypothesis
            )
            for hypothesis in every("PeptideHypothesis")
            for reference in [hypothesis.get("peptideEvidence_ref")]
        ),
        "each protein is leading or not": all(
            len(terms(protein).keys() & {"MS:1002401", "MS:1002402"}) == 1
            for protein in every("ProteinDetectionHypothesis")
        ),
        "each group has one representative": all(
            sum("MS:1002403" in terms(protein) for protein in group) == 1 for group in groups
        ),
        "each group passes or not": set(passing) <= {"true", "false"},
        "the passing groups are counted": all(
            terms(listed).get("MS:1002404") == str(passing.count("true"))
            for listed in every("ProteinDetectionList")
        ),
    }
    return [rule for rule, holds in rules.items() if not holds]
