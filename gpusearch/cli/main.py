"""The `gpusearch` command: gathers the subcommands, and turns failures into one line."""

import gc
import os
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from gpusearch import __version__
from gpusearch.errors import GpusearchError

COMMANDS = ("search", "quantify", "denovo", "train", "match", "assemble", "topdown", "db", "doctor", "demo")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpusearch {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Identify peptides and proteins from tandem mass spectra, even when the database lacks them."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        command = getattr(import_module(f"gpusearch.cli.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    # Our own threads do the work; idle BLAS threads would only spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and tables make millions of long-lived objects, which every garbage collection would traverse.
    gc.set_threshold(200_000)
    warnings.showwarning = _show_warning
    try:
        build_app()()
    except GpusearchError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    except MemoryError:
        sys.exit("error: out of memory; lower --memory, or narrow the search")
    finally:
        gc.freeze()  # otherwise Python spends half a second at exit on freeing those objects
