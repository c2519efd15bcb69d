import tbopt
from tbopt._certificate.certificate import certify
from tests.helpers import scalar


def test_an_optimum_that_ignores_a_short_event_is_rejected():
    plain = tbopt.solve(scalar("u", constraints={"cap": "x <= 2"}))
    pulse = "exp(-((t - 0.61)/1e-6)^2)"
    for rate, cap, failure in [
        (f"u + 1e4*{pulse}", "x <= 2", "state_defect"),
        ("u", f"x <= 2 - 1.9*{pulse}", "constraint_violation"),
    ]:
        model = scalar(rate, constraints={"cap": cap})._model
        assert failure in certify(model, plain._path, plain.objective).failures


def test_what_cannot_be_resolved_is_not_verified():
    solution = tbopt.solve(scalar("u + 1e-15*sin(1e7*t)"))
    assert (solution.status, solution.certificate.failures) == (
        "unverified",
        ("unresolved_events",),
    )
    assert "too many oscillations" in solution.certificate.note
