"""The tables that de novo programs write. A table's dialect is the first whose columns it has."""

from typing import Literal, NamedTuple

# "total log" is the log probability of a whole read; "guess" goes by the range of a column's values.
Scale = Literal["probability", "percent", "log", "total log", "guess"]


class Dialect(NamedTuple):
    """One program's columns, in lower case and without spaces or punctuation.

    Where a field lists several names, the first that the table has is used.
    """

    name: str
    signature: tuple[str, ...]  # columns that must all be there, beside the peptide's
    peptide: tuple[str, ...]
    confidences: tuple[str, ...] = ()  # one number for each residue
    confidence_scale: Scale = "guess"
    score: tuple[str, ...] = ()  # one number for the read, used where there are no confidences
    score_scale: Scale = "guess"
    spectrum: tuple[str, ...] = ()  # rows that agree in these are candidates for one spectrum
    row_pattern: str = ""  # if given, only lines that match it are data
    header_starts_spectrum: bool = False  # the header is repeated above each spectrum's candidates
    seconds_per_time_unit: float = 1.0  # of the retention time
    unwritten_header: tuple[str, ...] = ()  # the names of the columns, for a table that has no header
    first_row: str = ""  # the pattern, with tabs, of a row by which such a table is known
    spectrum_line: str = ""  # the pattern of a line that stands above each spectrum's candidates


# Any table may have these. Rows that agree in the second come from one chromatographic run.
TIME_COLUMNS = ("retentiontime", "rt")
RUN_COLUMNS = ("file", "sourcefile", "rawfile", "run", "experimentname", "fraction", "spectraref")

PNOVO = "pNovo"
HEADERLESS_DIALECTS = (
    Dialect(  # results.res, with the best candidate for each spectrum
        PNOVO,
        (),
        ("peptide",),
        ("residuescores",),
        spectrum=("title",),
        unwritten_header=("title", "peptide", "mainscore", "rerankscore", "residuescores"),
        first_row=r"[^\t]+\t\d?[A-Za-z]+\d?(?:\t[-\d][\d.,eE+-]*){2}\t-?\d[\d.eE+-]*,",
    ),
    Dialect(  # pNovo.res, with all candidates
        PNOVO,
        (),
        ("peptide",),
        row_pattern=r'"?P\d+\b',
        unwritten_header=("rank", "peptide"),
        first_row=r"P1\t\d?[A-Za-z]+\d?\t-?\d",
        spectrum_line=r'"?S\d+\b',
    ),
)
DIALECTS = (
    Dialect(
        "gpusearch",
        ("spectrumindex", "residueconfidence"),
        ("proforma", "peptide"),
        ("residueconfidence",),
        "probability",
        spectrum=("file", "spectrumindex"),
    ),
    Dialect(
        "PEAKS",
        ("alc",),
        ("peptide",),
        ("localconfidence",),
        "percent",
        ("alc",),
        "percent",
        ("sourcefile", "scan"),
        seconds_per_time_unit=60.0,
    ),
    Dialect("Novor", ("aascore",), ("peptide",), ("aascore",), "percent", ("score",), "percent"),
    Dialect("Novor Cloud", ("score",), ("denovopeptide",), score=("score",), score_scale="percent"),
    Dialect(
        "Casanovo",
        ("psh",),
        ("optmsrun1proforma", "optglobalcvms1003169proformapeptidoformsequence", "sequence"),
        ("optmsrun1aascores", "optglobalaascores"),
        "probability",
        spectrum=("spectraref",),
        row_pattern=r'"?PSM\b',
    ),
    Dialect(
        "InstaNovo",
        ("logprobs",),
        ("preds", "predictions"),
        ("tokenlogprobs",),
        "log",
        ("logprobs",),
        "total log",
        spectrum=("experimentname", "scannumber"),
    ),
    # Version 1.1 has other names. Where InstaNovo+ has refined the reads, its choice is taken.
    *(
        Dialect(
            "InstaNovo",
            (score,),
            (peptide,),
            confidences,
            "log",
            (score,),
            "total log",
            ("experimentname", "scannumber"),
        )
        for peptide, score, confidences in (
            ("finalprediction", "finallogprobabilities", ()),
            ("diffusionpredictions", "diffusionlogprobabilities", ()),
            ("predictions", "logprobabilities", ("tokenlogprobabilities",)),
        )
    ),
    Dialect(
        "PointNovo",
        ("featureid", "predictedscore"),
        ("predictedsequence",),
        ("predictedpositionscore",),
        "log",
        ("predictedscore",),
        "log",
    ),
    Dialect(
        "DeepNovo",
        ("predictedscore",),
        ("predictedsequence",),
        ("predictedpositionscore",),
        "log",
        ("predictedscore",),
        "log",
    ),
    Dialect("PepNet", ("positionalscore",), ("denovo",), ("positionalscore",), "probability"),
    Dialect("PepNovo", ("index", "ngap"), ("sequence",), row_pattern=r"\d+\t", header_starts_spectrum=True),
    Dialect(
        "a table",
        (),
        ("proforma", "peptide", "sequence", "read", "peptides", "sequences", "reads"),
        ("residueconfidence", "localconfidence"),
    ),
)
