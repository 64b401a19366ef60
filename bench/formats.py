"""Do other people's tools read every PSM that a search exports, with its peptide, its mass and its spectrum?

    pip install psm-utils pyopenms mokapot 'pandas<3' 'lxml<6.1'
    pip install 'pyteomics>=5'      # psm-utils pins 4, which misreads a range at either end of a peptide
    python -m bench.formats [FOLDER...]

With lxml 6.2, pyteomics parses an mzIdentML file anew for each reference, and takes many minutes.

Checks each FOLDER that a search wrote with `--format all`. With none, it checks a search of two HEK293 runs
with all tiers, a search of mix24-qtof, and made-up results with hostile names and awkward modifications.
"""

import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bench import export_readers as readers
from bench.awkward_results import AWKWARD_SEARCHES, arguments_of
from bench.common import DATA, work_path
from bench.export_rules import broken_mzid_rules, schema_errors
from bench.made_up_results import made_up_arguments, made_up_results
from gpusearch import search
from gpusearch.results.search import SearchResults
from gpusearch.results.tables import read_tsv

MASS_TOLERANCE_DA = 0.005  # OpenMS replaces a mass by any known modification within 0.002 Da of it
READERS = {
    "psms.pep.xml": (readers.pyteomics_pepxml, readers.psm_utils_pepxml, readers.openms_pepxml),
    "psms.mzid": (readers.pyteomics_mzid, readers.psm_utils_mzid, readers.openms_mzid),
    "psms.mzTab": (readers.pyteomics_mztab,),  # psm-utils has no reader for it
}
failures = []


def check(name: str, passed: bool, figure: object = "") -> None:
    print(f"  {'ok  ' if passed else 'FAIL'} {name}{f': {figure}' if figure != '' else ''}", flush=True)
    if not passed:
        failures.append(name)


def stay_offline(event: str, _: object) -> None:
    """The readers look for vocabularies on the network; refused, they take their own copies."""
    if event in ("socket.getaddrinfo", "socket.connect"):
        raise OSError("this check runs offline")


def accepted_psms(folder: Path) -> pd.DataFrame:
    """Return both tables of PSMs as one, in the order of the exports."""
    tables = [read_tsv(folder / f"{name}.tsv") for name in ("psms", "coisolated_psms")]
    psms = pd.concat([table for table in tables if len(table)] or tables)
    order = np.lexsort((psms["rank"], psms.spectrum_index, pd.factorize(psms.file)[0]))
    return psms.iloc[order].reset_index(drop=True)


def check_reader(read: Callable[[Path], Iterator[readers.ReadPsm]], path: Path, psms: pd.DataFrame) -> None:
    """Some readers reorder the PSMs, so both lists are sorted."""
    try:
        found = sorted(read(path))
    except RuntimeError as error:
        return check(read.__name__, False, error)
    expected = sorted(zip(psms.peptide, psms.charge, psms.peptide_mass, strict=True))
    errors = [
        abs(one[2] - other[2]) if one[:2] == other[:2] else np.inf
        for one, other in zip(found, expected, strict=False)
    ]
    right = [error for error in errors if error < MASS_TOLERANCE_DA]
    figure = f"{len(found)} read, {len(right)} of {len(psms)} right, within {max(right, default=0):.4f} Da"
    check(read.__name__, len(right) == len(found) == len(psms), figure)


def check_rules(folder: Path) -> None:
    import pyopenms

    check("the schemas", not (errors := schema_errors(folder, DATA / "formats/schemas")), errors[:2] or "")
    check("the rules of mzIdentML 1.2", not (broken := broken_mzid_rules(folder / "psms.mzid")), broken or "")
    valid, errors, _ = pyopenms.MzIdentMLFile().isSemanticallyValid(str(folder / "psms.mzid"))
    check("OpenMS's semantic validator", valid, sorted(set(errors))[:3] or "")


def check_openms_mztab(path: Path) -> None:
    """Python cannot see into what OpenMS has loaded. OpenMS splits a modification at each hyphen."""
    import pyopenms

    try:
        pyopenms.MzTabFile().load(str(path))
        check("OpenMS loads psms.mzTab", True)
    except RuntimeError as error:
        if "CHEMMOD:-" not in str(error):
            return check("OpenMS loads psms.mzTab", False, error)
        print(f"  miss OpenMS refuses a negative CHEMMOD, which mzTab allows: {error}")


def check_proforma(folder: Path) -> None:
    from pyteomics import proforma

    matches = pd.read_parquet(folder / "spectra.parquet").query("proforma != ''").drop_duplicates("proforma")
    masses = np.array([proforma.ProForma.parse(text).mass for text in matches.proforma])
    worst = np.abs(masses - matches.peptide_mass).max()
    check("pyteomics parses every ProForma", worst < 1e-3, f"{len(masses)} strings, within {worst:.5f} Da")


def check_pin(folder: Path, psms: pd.DataFrame) -> None:
    """The file also holds the PSMs that were not accepted."""
    masses = defaultdict(list)
    for psm in readers.psm_utils_pin(folder / "psms.pin"):
        masses[psm.peptide, psm.charge].append(psm.mass_da)
    right = sum(
        any(abs(mass_da - psm.peptide_mass) < 1e-3 for mass_da in masses[psm.peptide, psm.charge])
        for psm in psms.itertuples()
    )
    check("psm_utils_pin", right == len(psms), f"{right} of {len(psms)} right")


def check_mokapot(folder: Path, psms: pd.DataFrame) -> None:
    import mokapot

    np.float_ = np.float64  # mokapot 0.10 predates NumPy 2
    pin = mokapot.read_pin(str(folder / "psms.pin"))
    confidence, _ = mokapot.brew(pin, rng=0)
    kept, targets = len(confidence.psms), int(pin.targets.sum())
    check("no PSM loses a competition in mokapot", kept == targets, f"{kept} of {targets} targets")
    accepted = int((confidence.psms["mokapot q-value"] <= 0.01).sum())
    check("mokapot rescores psms.pin", accepted > 0.8 * len(psms), f"{accepted} at 1%; we accept {len(psms)}")


def check_library(folder: Path, psms: pd.DataFrame) -> None:
    table = read_tsv(folder / "library.tsv")
    precursors = len(table.drop_duplicates(["ModifiedPeptideSequence", "PrecursorCharge"]))
    found, errors = readers.openms_library(folder / "library.tsv")
    check(
        "openms_library",
        (found, len(errors)) == (precursors, len(table)) and max(errors) < 1e-3,
        f"{found} precursors of {len(psms.drop_duplicates(['proforma', 'charge']))} accepted, with "
        f"{len(errors)} fragments, within {max(errors):.5f} m/z of OpenMS's own",
    )


def check_folder(folder: Path) -> None:
    psms = accepted_psms(folder)
    if psms.empty:
        return check(str(folder), False, "it has no accepted PSM")
    tiers = ", ".join(f"{count} {tier}" for tier, count in psms.tier.value_counts().items())
    print(f"{folder}: {tiers}; {(psms['rank'] > 1).sum()} co-isolated")
    check_rules(folder)
    for name, of_format in READERS.items():
        for read in of_format:
            check_reader(read, folder / name, psms)
    check_openms_mztab(folder / "psms.mzTab")
    check_proforma(folder)
    check_pin(folder, psms)
    check_library(folder, psms)


def print_costs() -> None:
    for count, target in ((1_500, 0.2), (50_000, 2.0)):
        arguments = made_up_arguments(count)
        for formats in ("", "all"):
            started = time.process_time()
            results = SearchResults(**arguments)
            results.summary()
            results.write(work_path("made-up-cost"), overwrite=True, formats=formats)
            note = "with all formats" if formats else f"(target {target} s)"
            print(f"{count:,} made-up spectra: {time.process_time() - started:.2f} s of CPU {note}")


def usual_searches() -> Iterator[tuple[str, SearchResults]]:
    runs, proteomes = DATA / "runs", DATA / "proteomes"
    hek293 = [runs / f"human-hek293-f{fraction}.mzML.gz" for fraction in (2, 4)]
    yield "hek293", search(hek293, proteomes / "human.fasta.gz", threads=1)
    yield "mix24", search(runs / "mix24-qtof.mgf.gz", proteomes / "contaminants.fasta.gz", threads=1)
    yield "made-up", made_up_results(3_000, coisolated_share=0.3)
    for name, (psms, settings) in AWKWARD_SEARCHES.items():
        yield name, SearchResults(**arguments_of(psms, **settings))


def main() -> None:
    sys.addaudithook(stay_offline)
    for folder in sys.argv[1:]:
        check_folder(Path(folder))
    if not sys.argv[1:]:
        print_costs()
        for name, results in usual_searches():
            results.write(work_path(f"exports-{name}"), overwrite=True, formats="all")
            check_folder(work_path(f"exports-{name}"))
        check_mokapot(work_path("exports-made-up"), accepted_psms(work_path("exports-made-up")))
    sys.exit(f"{len(failures)} checks failed" if failures else 0)


if __name__ == "__main__":
    main()
