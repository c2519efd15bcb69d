"""What a fit reports."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from tbopt._common.arrays import Array
from tbopt._common.result import Result
from tbopt._problem import Problem
from tbopt._studies.fit.fitted_file import Original


@dataclass(frozen=True)
class Estimate:
    """With its 95% profile-likelihood interval. A side that the data do not bound is None."""

    value: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class OtherOptimum:
    neg_log_likelihood: float
    values: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Compared:
    """The numbers of one entry that were fitted, beside the model's."""

    times: Array
    values: Array
    model: Array
    residuals: Array  # in standard deviations


@dataclass(frozen=True, eq=False)
class Curve:
    """One entry as it is drawn."""

    noise: str
    period: float
    times: Array
    model: Array
    band: Array | None  # (2, times): 95% of the draws
    bars: Array  # (2, numbers): each number's 95% interval


@dataclass(frozen=True, eq=False)
class Profile:
    values: Array
    rises: Array  # of the negative log-likelihood
    logarithmic: bool


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    problem: Problem  # with the estimates as its values
    neg_log_likelihood: float
    recomputed: float  # the same, by a separate integration
    verified: bool
    estimates: Mapping[str, Estimate]
    at_bounds: tuple[str, ...]
    noise: Mapping[str, Mapping[str, float]]  # by entry: the sd or dispersion that was estimated
    data: Mapping[str, Compared]
    other_optima: tuple[OtherOptimum, ...]
    starts: int
    draws: tuple[Mapping[str, float], ...]
    effective_sample_size: float | None
    prior: str | None
    seed: int
    unidentified: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _curves: Mapping[str, Curve]
    _profiles: Mapping[str, Profile]
    _original: Original | None

    @property
    def sum_of_squares(self) -> float:
        return float(sum(((c.values - c.model) ** 2).sum() for c in self.data.values()))

    def to_dict(self) -> dict[str, Any]:
        return {
            "title": self.problem.title,
            "neg_log_likelihood": self.neg_log_likelihood,
            "sum_of_squares": self.sum_of_squares,
            "verified": self.verified,
            "recomputed": self.recomputed,
            "estimates": {name: asdict(estimate) for name, estimate in self.estimates.items()},
            "at_bounds": list(self.at_bounds),
            "unidentified": list(self.unidentified),
            "noise": {name: dict(spread) for name, spread in self.noise.items()},
            "other_optima": [
                {"neg_log_likelihood": other.neg_log_likelihood, "values": dict(other.values)}
                for other in self.other_optima
            ],
            "starts": self.starts,
            "draws": len(self.draws),
            "effective_sample_size": self.effective_sample_size,
            "prior": self.prior,
            "seed": self.seed,
            "data": {
                name: {key: column.tolist() for key, column in asdict(compared).items()}
                for name, compared in self.data.items()
            },
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        value = self.neg_log_likelihood
        return f"<Fit of {self.problem.title!r}: negative log-likelihood {value:.8g}>"
