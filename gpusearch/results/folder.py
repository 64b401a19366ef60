"""The output folder: results appear in it all together or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from gpusearch.errors import InputError
from gpusearch.results.folder_lock import locking

# Lists the files that the last job wrote, so that overwriting removes those and no others.
MANIFEST = ".gpusearch-files"
_MANIFEST_HEADER = "# gpusearch results, format 1"
_STAGING = ".gpusearch-partial-"
QUANTITY_NAMES = (
    *(f"{name}_quantities.tsv" for name in ("precursor", "peptide", "site", "protein")),
    *("msstats.csv", "quantify.toml"),
)
# Results that were copied without their manifest are still recognised by their names.
_RESULT_NAMES = (
    *("psms.tsv", "coisolated_psms.tsv", "spectra.parquet", "peptides.tsv", "proteins.tsv", "variants.tsv"),
    *("sites.tsv", "modifications.tsv", "peptidoforms.tsv", "protein_changes.tsv", "proteome.fasta"),
    *("settings.toml", "report.html", "psms.mzid", "psms.mzTab", "psms.pep.xml", "psms.pin"),
    *("denovo.tsv", "matches.tsv", "assembly.fasta", "proteoforms.tsv", "library.tsv"),
    *("denovo.tsv", "matches.tsv", "assembly.fasta", "proteoforms.tsv"),
    *("runs.tsv", *QUANTITY_NAMES),
)


@contextmanager
def reserving(
    folder: str | os.PathLike[str], overwrite: bool = False, only: Sequence[str] = ()
) -> Iterator[None]:
    """Keep other jobs out of the folder, and refuse one that the results could not be written to.

    A command enters this block before it does any work. Folders that it made and left empty are removed.
    A job that adds its files to those of another names them in `only`; no other results are then in its way.
    """
    folder = Path(folder)
    lineage = [folder, *folder.absolute().parents]
    created = list(takewhile(lambda path: not os.path.lexists(path), lineage))
    if not (nearest := lineage[len(created)]).is_dir():
        raise InputError(f"{folder}: cannot be the output folder: {nearest} is not a folder")
    try:
        with locking(folder):
            if not overwrite:
                _refuse(folder, _present(folder, [*only] or [*_listed(folder), *_RESULT_NAMES]))
            yield
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()


@contextmanager
def writing(
    folder: str | os.PathLike[str], overwrite: bool = False, only: Sequence[str] = ()
) -> Iterator[Path]:
    """Yield an empty staging folder, whose files move into `folder` if the block raises no error.

    They replace all earlier results, or with `only` just those of these names and of their own.
    """
    folder = Path(folder)
    with reserving(folder, overwrite, only):
        try:
            with tempfile.TemporaryDirectory(prefix=_STAGING, dir=folder) as scratch:
                staging, replaced = Path(scratch, "new"), Path(scratch, "old")
                staging.mkdir()
                replaced.mkdir()
                yield staging
                _publish(staging, folder, replaced, overwrite, only)
        except OSError as error:
            if not error.filename or _STAGING in str(error.filename):
                raise InputError(f"{folder}: cannot write the results: {error.strerror or error}") from error
            raise
        for abandoned in folder.glob(f"{_STAGING}*"):  # left by a job that was killed
            shutil.rmtree(abandoned, ignore_errors=True)


def _publish(staging: Path, folder: Path, replaced: Path, overwrite: bool, only: Sequence[str]) -> None:
    names = sorted(os.listdir(staging))
    earlier = _present(folder, _listed(folder) or [*_RESULT_NAMES])
    stale = only or earlier
    for name in _present(folder, names):
        if (folder / name).is_dir() and name not in _listed(folder):
            raise InputError(f"{folder / name}: a folder is in the way of a result")
    in_the_way = _present(folder, [*names, *stale])
    if not overwrite and not only:
        _refuse(folder, in_the_way)
    listed = sorted(set(earlier) - set(stale) | set(names))
    (staging / MANIFEST).write_text("\n".join([_MANIFEST_HEADER, *listed, ""]), encoding="utf-8")
    moves = [(folder / name, replaced / name) for name in in_the_way + _present(folder, [MANIFEST])]
    moves += [(staging / name, folder / name) for name in [MANIFEST, *names]]
    done = []
    try:
        for source, target in moves:
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


def _listed(folder: Path) -> list[str]:
    try:
        return (folder / MANIFEST).read_text(encoding="utf-8", errors="replace").splitlines()[1:]
    except OSError:
        return []


def _present(folder: Path, names: list[str]) -> list[str]:
    # Only the folder's own entries count, so a name in an edited manifest cannot reach outside it.
    return sorted(set(names) & set(os.listdir(folder))) if folder.is_dir() else []


def _refuse(folder: Path, names: list[str]) -> None:
    if names:
        listed = ", ".join(names[:3]) + (", ..." if len(names) > 3 else "")
        raise InputError(
            f"{folder}: holds other results ({listed}); choose another folder, or use --overwrite"
        )
