from rdmcvx.sdp.methods.boundary_point import penalty
from tests.sdp.programs import planted
from validation import method_constants

METHOD = "boundary-point"


def test_a_wasteful_constant_is_shown_and_changed_only_by_a_fit(monkeypatch, capsys):
    """At this tolerance the first certificate, which ends the first level, is good enough."""
    monkeypatch.setattr(penalty, "FIRST_LENGTH", 40)
    chosen = [constant for constant in method_constants.constants(METHOD) if constant.name == "FIRST_LENGTH"]
    programs = [(planted(0, sizes=(2,), inequalities=0, variables=2, equalities=1).program, 1e3)]
    assert not method_constants.vary(METHOD, chosen, programs, keep_better=False)
    assert "20: 0.50" in capsys.readouterr().out
    assert penalty.FIRST_LENGTH == 40
    assert method_constants.vary(METHOD, chosen, programs, keep_better=True)
    assert penalty.FIRST_LENGTH == 20
