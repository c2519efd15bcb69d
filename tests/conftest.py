import signal

import pytest


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are made but not rendered, which would take most of a test that saves for numbers."""
    monkeypatch.setattr("tbopt._report.canvas.Canvas.rendered", lambda self, kind: b"")


@pytest.fixture(autouse=True)
def _no_figure_fails(caplog):
    """`save` only warns of one, so no test would notice."""
    yield
    for record in caplog.get_records("call"):
        assert "could not be drawn" not in record.getMessage()


@pytest.fixture(autouse=True, scope="session")
def _interrupts_are_heard():
    """A shell ignores SIGINT in what it starts in the background, and Python inherits that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
