import pytest

import rdmcvx as rc
from rdmcvx.studies.plots import plot
from rdmcvx.studies.scan_file import read_scan

HEADER = "U,energy,lower_bound,status,solver,iterations,seconds,message,problem,format_version"
ROW = "2.5,-1.25,-1.5,optimal,scs,7,0.1,,p0,1"


def test_a_spreadsheets_separator_order_and_capitals_are_read(tmp_path):
    lines = [";".join(reversed(line.split(","))) + ";" for line in (HEADER.title(), ROW)]
    (tmp_path / "scan.csv").write_text("\r\n".join([*lines, ";;;"]))
    key, (row,) = read_scan(tmp_path / "scan.csv")
    assert (key, row["U"], row["energy"], row["iterations"], row["status"]) == ("U", 2.5, -1.25, 7, "optimal")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-1.25", '"-1,25"', "energy must be a number with a decimal point"),
        ("-1.25", "nan", "energy must be a finite"),
        ("optimal", "optimum", "did you mean 'optimal'"),
        ("p0,1", "p0,2", "format version is '2'"),
        ("scs,", "", "do not match the first line"),
    ],
)
def test_a_damaged_row_is_refused_with_its_line(tmp_path, old, new, message):
    (tmp_path / "scan.csv").write_text(f"{HEADER}\n{ROW.replace(old, new)}\n")
    with pytest.raises(rc.InputError, match=f"line 2: .*{message}"):
        read_scan(tmp_path / "scan.csv")


@pytest.mark.parametrize(
    ("system", "label"),
    [("shape = [2], electrons = 2", "energy"), ("shape = ['infinite'], density = 1", "energy for each site")],
)
def test_a_plot_says_when_energies_are_for_each_site(system, label, tmp_path, monkeypatch):
    figure = pytest.importorskip("matplotlib.figure")
    labels = []

    def save(self, path):
        labels.append(self.axes[0].get_ylabel())
        path.touch()

    monkeypatch.setattr(figure.Figure, "savefig", save)
    text = f"system = {{kind = 'hubbard', {system}, U = 0}}\nmodel.conditions = [{{name = 'local', degree = 1}}]"
    (tmp_path / "a.toml").write_text(text)
    rc.scan(rc.load_problem(tmp_path / "a.toml"), "U", [0], tmp_path / "scan.csv")
    plot([tmp_path / "scan.csv"], tmp_path / "scan.png", None, None)
    assert labels == [label]
