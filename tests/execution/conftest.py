from types import SimpleNamespace

import pytest

import gpusearch as gs
from tests.genomes import OPTIONS, small_job


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """A search of about 25 chunks, and its plain result."""
    spectra, genome = small_job(tmp_path_factory.mktemp("job"))

    def search(**options):
        return gs.search(**{"spectra": spectra, "genome": genome, **OPTIONS, "memory": "4MB", **options})

    return SimpleNamespace(spectra=spectra, genome=genome, search=search, plain=search(memory="1GB"))
