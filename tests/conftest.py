import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_folder(name):
    folder = SHARED / name
    if not folder.is_dir():
        pytest.skip(f"needs the reference data in ../shared/{name}")
    return folder


def program(name):
    path = shutil.which(name)
    if path is None:
        pytest.skip(f"needs the program {name}")
    return path


@pytest.fixture(scope="session")
def hts():
    """Inputs and outputs of real HTS, stage by stage."""
    return shared_folder("hts")


@pytest.fixture(scope="session")
def slt():
    """Real recordings with labels."""
    return shared_folder("speech/slt")


@pytest.fixture(scope="session")
def foreign():
    """Other projects' labels, questions and voices."""
    return shared_folder("formats")
