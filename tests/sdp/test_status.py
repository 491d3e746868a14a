import csv
import io
import json
import pickle

import pytest

from rdmcvx.sdp import Status

RELEASED = ["optimal", "inaccurate", "time_limit", "iteration_limit", "interrupted", "infeasible", "unbounded"]


@pytest.mark.parametrize("text", RELEASED)
def test_a_status_passes_for_the_released_string(text):
    status = Status(text)
    assert status == text and {text: 1}[status] == 1
    assert f"{status} {status!r} {status:>20} {[status]}" == f"{text} {text!r} {text:>20} {[text]}"
    assert json.dumps({status: status}) == json.dumps({text: text})
    assert pickle.loads(pickle.dumps(status)) is status
    line = io.StringIO()
    csv.writer(line).writerow([status])
    assert line.getvalue().strip() == text
