from benchmarks.phases import PHASES, one_solve


def test_every_phase_is_met_in_a_solve():
    row = one_solve("mlay2015")
    assert [phase for phase in PHASES if row[phase] == 0] == []
