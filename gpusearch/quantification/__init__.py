"""From accepted PSMs to the quantities of precursors, peptides, sites and proteins in each sample."""
