import json

import pytest

from rdmcvx.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        assert main(arguments) == status
        output = capsys.readouterr()
        return output.err if status == 2 else json.loads(output.out) if "--json" in arguments else output.out

    return run


@pytest.fixture
def dimer(tmp_path):
    """Two electrons on two sites, whose energy is -1."""
    path = tmp_path / "dimer.toml"
    path.write_text('[system]\nkind = "hubbard"\nshape = [2]\nelectrons = 2\nU = 3\n')
    return str(path)
