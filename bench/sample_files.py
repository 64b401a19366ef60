"""The same two made-up spectra in every format, and small sequence files."""

import base64
import zlib

import numpy as np

PROTON = 1.00727646677
MZ = [[147.125, 175.25, 304.5, 890.75], [120.0625, 333.5, 1020.25]]
INTENSITY = [[1000.5, 250.0, 4096.0, 12.25], [310.0, 999.5, 2048.0]]
PRECURSOR_MZ = [445.25, 612.5]
CHARGES = [2, 3]
SPECTRA = list(zip([1, 2], MZ, INTENSITY, PRECURSOR_MZ, CHARGES, strict=True))


def peak_lines(mz, intensity):
    return "".join(f"{x} {y}\n" for x, y in zip(mz, intensity, strict=True))


def term(accession, value="", extra=""):
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="" value="{value}" {extra}/>'


def encoded(data):
    return base64.b64encode(data).decode()


def mzml_array(kind, data, *terms):
    terms = "".join(map(term, (kind, *terms)))
    return f"<binaryDataArray>{terms}<binary>{encoded(data)}</binary></binaryDataArray>\n"


def mzml_spectrum(number, mz, intensity, precursor_mz, charge, activation=(1000422,), extra="", arrays=None):
    arrays = arrays or (
        mzml_array(1000514, zlib.compress(np.array(mz, "<f8").tobytes()), 1000523, 1000574)
        + mzml_array(1000515, np.array(intensity, "<f4").tobytes(), 1000521, 1000576)
    )
    time = term(1000016, number, 'unitAccession="UO:0000031"')
    return f"""<spectrum index="{number}" id="scan={number}" defaultArrayLength="{len(mz)}">
<referenceableParamGroupRef ref="ms2"/>{extra}
<scanList><scan>{time}</scan></scanList>
<precursorList><precursor><isolationWindow>{term(1000828, 0.5)}{term(1000829, 1.5)}</isolationWindow>
<selectedIonList><selectedIon>{term(1000744, precursor_mz)}{term(1000041, charge)}</selectedIon>
</selectedIonList><activation>{"".join(map(term, activation))}</activation></precursor></precursorList>
<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>
"""


def mzml(*spectra):
    return f"""<?xml version="1.0" encoding="utf-8"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<referenceableParamGroupList><referenceableParamGroup id="ms2">{term(1000511, 2)}
</referenceableParamGroup></referenceableParamGroupList>
<run id="run"><spectrumList>
<spectrum index="0" id="scan=0">{term(1000511, 1)}<binaryDataArrayList>
{mzml_array(1000514, b"", 1000523, 1000574)}</binaryDataArrayList></spectrum>
{"".join(spectra)}</spectrumList></run></mzML>
"""


def mzxml_scan(number, mz, intensity, precursor_mz, charge):
    peaks = encoded(zlib.compress(np.array([mz, intensity], ">f4").T.tobytes()))
    return f"""<scan num="{number}" msLevel="2" peaksCount="{len(mz)}" retentionTime="PT{number}M0S">
<precursorMz precursorCharge="{charge}" activationMethod="HCD">{precursor_mz}</precursorMz>
<peaks precision="32" byteOrder="network" compressionType="zlib">{peaks}</peaks>
<scan num="9{number}" msLevel="3" peaksCount="0"><peaks precision="32" byteOrder="network"/></scan></scan>
"""


TEXTS = {
    "mzML": mzml(*(mzml_spectrum(*spectrum) for spectrum in SPECTRA)),
    "mzXML": '<?xml version="1.0"?>\n<mzXML><msRun><scan num="0" msLevel="1">\n'
    + "".join(mzxml_scan(*spectrum) for spectrum in SPECTRA)
    + "</scan></msRun></mzXML>\n",
    "mgf": "".join(
        f"BEGIN IONS\nTITLE=scan={number}\nPEPMASS={precursor}\nCHARGE={charge}+\n"
        f"RTINSECONDS={60 * number}\n{peak_lines(mz, intensity)}END IONS\n"
        for number, mz, intensity, precursor, charge in SPECTRA
    ),
    "ms2": "H\tExtractor\tnone\n"
    + "".join(
        f"S\t{number:06}\t{number:06}\t{precursor}\nI\tRTime\t{number}\n"
        f"Z\t{charge}\t{(precursor - PROTON) * charge + PROTON}\n{peak_lines(mz, intensity)}"
        for number, mz, intensity, precursor, charge in SPECTRA
    ),
    "dta": "\n".join(
        f"{(precursor - PROTON) * charge + PROTON} {charge}\n{peak_lines(mz, intensity)}"
        for _, mz, intensity, precursor, charge in SPECTRA
    ),
    "pkl": "\n".join(
        f"{precursor} 5000.0 {charge}\n{peak_lines(mz, intensity)}"
        for _, mz, intensity, precursor, charge in SPECTRA
    ),
}

FASTA = ">sp|P1|ONE first protein\nMKWVTFISLL\nLLFSSAYSR\n>two\nPEPTIDEK\n"
PEFF = (
    "# PEFF 1.0\n# //\n# Prefix=db\n# //\n"
    ">db:A \\PName=(a (b)) \\VariantSimple=(2|V)(10|*|tag (x))(7:20|W) \\VariantComplex=(9|11|)"
    "(10|10|LGG|x)\n"
    "ACDEFGHIKLMNPQRSTVWY\n"
)


def assert_is_sample(batch):
    assert [batch.peaks(i)[0].tolist() for i in range(len(batch))] == MZ
    assert [batch.peaks(i)[1].tolist() for i in range(len(batch))] == INTENSITY
    assert np.allclose(batch.precursor_mz, PRECURSOR_MZ, rtol=1e-12)
    assert batch.charges.tolist() == [(charge,) for charge in CHARGES]
    assert batch.problem.tolist() == ["", ""]
    assert batch.spectrum_index.tolist() == [0, 1]


def saved(folder, content, name="input"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


# One gene with three exons, and variants and junctions that change its protein.
GENOME = """>1
CCACGCCCCCATGGCTGAAGATGGTCATAAATGTCCCCCCCCCCCCCCCAGTAAATATTCAATCTACTCGTGTTTGGTGTCCCCCCCCCCCCCCCAG
ATTTTGCTGAAGGTAAAGATGATCATCGTTAAGGTGGTGAAGAAAAACATTAACTAACTAACC
"""
GENE_FILES = {
    "gff": """##gff-version 3
1	test	gene	1	158	.	+	.	ID=gene:G1;Name=ABC
1	test	mRNA	1	158	.	+	.	ID=transcript:T1;Parent=gene:G1
1	test	exon	1	32	.	+	.	Parent=transcript:T1
1	test	exon	52	78	.	+	.	Parent=transcript:T1
1	test	exon	98	158	.	+	.	Parent=transcript:T1
1	test	CDS	11	32	.	+	0	ID=CDS:P1;Parent=transcript:T1;protein_id=P1
1	test	CDS	52	78	.	+	2	ID=CDS:P1;Parent=transcript:T1;protein_id=P1
1	test	CDS	98	129	.	+	2	ID=CDS:P1;Parent=transcript:T1;protein_id=P1
""",
    "gtf": """1	test	exon	1	32	.	+	.	gene_id "G1"; transcript_id "T1"; gene_name "ABC";
1	test	exon	52	78	.	+	.	gene_id "G1"; transcript_id "T1"; gene_name "ABC";
1	test	exon	98	158	.	+	.	gene_id "G1"; transcript_id "T1"; gene_name "ABC";
1	test	CDS	11	32	.	+	0	gene_id "G1"; transcript_id "T1"; gene_name "ABC";
1	test	CDS	52	78	.	+	2	gene_id "G1"; transcript_id "T1"; gene_name "ABC";
1	test	CDS	98	126	.	+	2	gene_id "G1"; transcript_id "T1"; gene_name "ABC";
1	test	exon	60	140	.	-	.	gene_id "G2"; transcript_id "T2";
""",
    "vcf": """##fileformat=VCFv4.2
#CHROM	POS	ID	REF	ALT	QUAL	FILTER	INFO	FORMAT	tumour
chr1	4	.	C	T	50	PASS	DP=9	GT:PS	0/1:.
chr1	11	.	A	G	50	PASS	DP=9	GT:PS	0/1:.
chr1	17	.	G	A,C	50.5	PASS	DP=9;AF=0.5,0.5	GT:PS	1/2:.
chr1	56	.	TATT	T	50	PASS	DP=9	GT:PS	0|1:56
chr1	66	.	A	AC	50	PASS	DP=9	GT:PS	1|0:56
chr1	103	.	G	T	50	.	DP=9	GT:PS	1/1:.
chr1	106	.	G	T	5	LowQual	DP=2	GT:PS	0/1:.
chr1	127	.	T	C	50	PASS	DP=9	GT:PS	0/1:.
""",
    "bed": """track name=junctions
1	22	107	J1	9	+	22	107	255,0,0	2	10,10	0,75
1	22	66	J2	4	+	22	66	255,0,0	2	10,10	0,34
""",
    "sj": """1	33	97	1	1	0	9	0	10
1	33	56	0	0	0	4	1	10
1	33	51	1	1	1	30	2	10
""",
}
