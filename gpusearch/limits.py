"""Limits on input, all well above real data. docs/input.md states them."""

MAX_PEAKS = 2_000_000  # in one spectrum; for profile data, this counts points
MAX_LINE_BYTES = 16 << 20  # XML and the sequence lines of a FASTA are exempt
MAX_XML_ELEMENT_BYTES = 256 << 20  # between the ends of two spectra
MAX_XML_TAGS = 2_000_000  # between the ends of two spectra
MAX_PRECURSOR_MASS_DA = 1_000_000.0
MAX_CHARGE = 200
MAX_PROTEIN_LENGTH = 10_000_000
# Only 8,420 sequences of the standard residues are this short, so a file that has mostly those is broken.
TINY_ENTRY_LENGTH = 3
MAX_TINY_ENTRIES = 200_000
MAX_ENTRY_VARIANTS = 200_000

# A gzip file may unpack to the larger of these two. Real data compresses by a factor of 2 to 30.
MAX_UNPACKED_BYTES = 256 << 20
MAX_UNPACKED_RATIO = 200
