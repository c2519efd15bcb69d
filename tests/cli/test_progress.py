import io
import sys
import threading

import tbopt
from tbopt._cli import progress
from tbopt._common.watch import listener, listening
from tests.helpers import load


class Terminal(io.StringIO):
    def __init__(self, awaited):
        super().__init__()
        self.awaited, self.seen = awaited, threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if self.awaited in text:
            self.seen.set()
        return super().write(text)


def test_a_terminal_shows_the_count_and_the_best_cost(monkeypatch):
    terminal = Terminal("2/8 done; best objective so far 123.5, error 1e-04")
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    with progress.showing_progress():
        listener().counting(2, 8)
        listener().solving(123.456, 1e-4)
        listener().solving(99.0, 0.5)
        assert terminal.seen.wait(60)


def test_solves_and_studies_report_their_progress():
    counts, costs = [], []
    with listening(
        counting=lambda *c: counts.append(c), solving=lambda cost, _: costs.append(cost)
    ):
        rows = tbopt.strategies(load("mlay2015")).rows
    assert counts == [(done, 4) for done in range(4)]
    assert {row.solution.objective for row in rows} <= set(costs)
