"""De novo reads: parsing them, matching them to a related database (SPIDER) and assembling them (Champs).

A read is a peptide sequence as a de novo program reported it. A block is a short run of its residues that
may be wrong but has the right mass. A diagonal is the position in the database at which a read would start.
Residue codes are indices into `readset.ALPHABET`, in which I and L are one.
"""
