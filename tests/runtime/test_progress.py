import sys

import pytest

from psrvel.runtime.progress import progress_bar


@pytest.mark.parametrize("asked", [True, False])
def test_an_inner_bar_follows_what_the_caller_asked_of_the_outer(asked, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: not asked)
    with progress_bar("Model", 1, asked), progress_bar("Tables", 1, None):
        pass
    assert ("Tables" in capsys.readouterr().err) == asked
    with progress_bar("Tables", 1, None):
        pass
    assert ("Tables" in capsys.readouterr().err) != asked
