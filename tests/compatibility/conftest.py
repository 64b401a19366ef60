import shutil
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/program.py"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path_factory):
    """A copy of the files that a release stored. It is the working folder, as their paths are relative."""
    folder = shutil.copytree(request.param, tmp_path_factory.mktemp("release") / request.param.name)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield folder
