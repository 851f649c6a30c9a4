import os
import shutil
from pathlib import Path

import pytest

SCHEMES = ("hog", "hog_that_is_killed", "crash", "stuck", "chatty", "forking", "pooling")


@pytest.fixture(scope="module", autouse=True)
def _unruly_schemes(tmp_path_factory):
    """Installed for the services that a module starts."""
    folder = tmp_path_factory.mktemp("unruly")
    shutil.copy(Path(__file__).with_name("unruly.py"), folder)
    (info := folder / "unruly-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: unruly\nVersion: 1\n")
    (info / "entry_points.txt").write_text("\n".join(["[cfemu.schemes]", *(f"{x} = unruly:{x}" for x in SCHEMES)]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        patch.syspath_prepend(folder)
        yield
