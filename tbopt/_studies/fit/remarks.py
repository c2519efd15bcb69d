"""In plain words: what the data cannot identify, and what to distrust in a fit."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from tbopt._common.arrays import Array
from tbopt._fitting.coordinates import Coordinates
from tbopt._fitting.entries import Entry
from tbopt._fitting.identifiability import Tie
from tbopt._fitting.likelihood import Likelihood, covariance_root
from tbopt._fitting.noise import EXACT, Score
from tbopt._fitting.optimum import Optimum, on_bounds
from tbopt._fitting.profiles import RISE
from tbopt._fitting.sampling import Sample

_CHANCE, _DEVIATE = 0.002, 2.88  # of a false alarm from each test of the residuals; as a normal z
_ROUNDING = 1e-4  # of the numbers: smaller residuals are those of a table's digits, not a misfit
_TRADED = 0.98  # the correlation of two estimates that are told apart only poorly
_PER_PARAMETER = 10  # numbers, with which estimated noise costs about 1% of an interval's coverage
_FEW_DRAWS = 100  # effective ones


def _joined(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def unidentified(likelihood: Likelihood, found: Optimum) -> Iterator[str]:
    coordinates, tied = likelihood.coordinates, {i for tie in found.ties for i in tie.members}
    for tie in found.ties:
        yield _tie([coordinates.names[i] for i in tie.members], tie)
    root = covariance_root(found.best.information, 1e-6)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    for index, sides in enumerate(found.sides):
        words = [
            w for w, side in zip(("lower", "upper"), sides, strict=True) if side.ending == "open"
        ]
        if words and index not in tied:
            close = np.flatnonzero(np.abs(root @ root[index]) > _TRADED)
            others = [coordinates.names[i] for i in close if i != index]
            yield (
                f"Within its bounds, the data set no {_joined(words, 'or')} limit on "
                f"{coordinates.names[index]}."
                + (f" A change in {_joined(others)} can make up for it." if others else "")
            )


def _tie(names: list[str], tie: Tie) -> str:
    if not tie.rank:
        return f"A small change in {names[0]} has no effect on the fit, so its value is arbitrary."
    if tie.powers is not None:
        kind = "the product " if tie.rank == 1 and (tie.powers > 0).all() else ""
        forms = kind + _joined([_product(names, row) for row in tie.powers])
    elif tie.weights is not None:
        forms = _joined([_sum(names, row) for row in tie.weights])
    else:
        forms = f"{tie.rank} combination{'s' * (tie.rank > 1)} of them"
    return (
        f"The data cannot identify {_joined(names)} separately, only {forms}. "
        f"Fix {len(names) - tie.rank} of them, or add data that tell them apart."
    )


def _product(names: list[str], powers: Array) -> str:
    factors = [
        ("*" if power > 0 else "/") + name + f"^{abs(power):.3g}".removesuffix("^1")
        for name, power in zip(names, powers, strict=True)
        if power
    ]
    return "".join(factors)[1:]


def _sum(names: list[str], weights: Array) -> str:
    terms = [
        (" + " if weight > 0 else " - ") + f"{abs(weight):.3g}*".removeprefix("1*") + name
        for name, weight in zip(names, weights, strict=True)
        if weight
    ]
    return "".join(terms)[3:]


def warnings(
    likelihood: Likelihood, found: Optimum, drawn: Sample | None, intervals: bool
) -> Iterator[str]:
    best, coordinates = found.best, likelihood.coordinates
    for index in np.flatnonzero(on_bounds(likelihood, best)).tolist():
        name, value = list(coordinates.named(best.z).items())[index]
        side = "lower" if best.z[index] <= coordinates.lower[index] else "upper"
        yield (
            f"{name} ended on its {side} bound, {value:g}. Widen the bound, or take the value as "
            "an assumption rather than an estimate."
        )
    if any(other.value < best.value + RISE for other in found.others):
        yield "Another optimum fits about as well. The intervals cover it too."
    if intervals and not found.sides:
        yield "The profiles kept finding better fits, so there are no intervals. Give more starts."
    for name, sides in zip(coordinates.names, found.sides, strict=False):
        if any(side.ending == "lost" for side in sides):
            yield f"The model failed along the profile of {name}, so its interval lacks an end."
    for entry, model, score in zip(likelihood.entries, best.models, best.scores, strict=True):
        yield from (f"{entry.stated.name}: {fault}" for fault in _misfits(entry, model, score))
    if drawn and drawn.effective_size < min(_FEW_DRAWS, len(drawn.z)):
        yield (
            f"The draws are worth only {drawn.effective_size:.0f} independent ones. Fix what the "
            "data cannot identify, or ask for more draws."
        )


def _misfits(entry: Entry, model: Array, score: Score) -> Iterator[str]:
    """Residuals too large for the stated noise, or too like their neighbours for any."""
    residuals, count = score.residuals, len(score.residuals)
    squares, noise = float(residuals @ residuals), entry.stated.noise
    if "normal" not in noise and (entry.values % 1).any():
        yield f"{noise} noise is for counts, and some numbers are not whole."
    size = entry.values if noise == "lognormal" else np.abs(entry.values).max() or 1.0
    gaps = np.abs((entry.values - model) / size).max()
    if entry.estimates_spread and "normal" in noise and gaps < 10 * EXACT:
        yield "the model passes through every number, so the noise cannot be estimated. Give `sd`."
    # Each rare count adds 1/m to the variance of Pearson's statistic, and a dispersion 6φ.
    excess = 0.0 if "normal" in noise else np.mean(score.information + 6 * score.spread)
    scale = 1 + float(excess) / 2
    chance = chdtrc(count / scale, squares / scale)
    if squares > count and not entry.estimates_spread and chance < _CHANCE:
        remedy = 'try "negative_binomial"' if noise == "poisson" else "allow more noise"
        yield (
            f"the model does not fit: the residuals are {np.sqrt(squares / count):.3g} times as "
            f"large as the noise allows, so the intervals are too narrow. "
            f"Change the model, or {remedy}."
        )
    if "normal" not in noise:  # the zeros where few are expected all lie just below the model
        residuals = residuals[(model >= 1) | (entry.values > 0)]
    alike = float(residuals[1:] @ residuals[:-1]) / (float(residuals @ residuals) or 1.0)
    if alike * np.sqrt(len(residuals) + 2) > _DEVIATE and gaps > _ROUNDING:
        yield (
            f"the model does not fit the shape of the data: the residuals run in streaks "
            f"(correlation {alike:.2f} with the next). The intervals assume independent errors."
        )


def narrowness(likelihood: Likelihood) -> Iterator[str]:
    """Fitted residuals are smaller than the true errors, and so is a noise estimated from them."""
    enough = _PER_PARAMETER * len(likelihood.coordinates.names)
    few = [
        e.stated.name for e in likelihood.entries if e.estimates_spread and len(e.times) < enough
    ]
    if few:
        yield (
            f"The noise of {_joined(few)} is estimated from under {_PER_PARAMETER} numbers for "
            "each parameter, so the intervals may hold the truth less often than 95% of the time."
        )


def prior(coordinates: Coordinates, drawn: Sample) -> str:
    names, flat = np.array(coordinates.names), coordinates.logarithmic
    scales = [(names[flat].tolist(), "the logarithm of "), (names[~flat].tolist(), "")]
    text = "flat in " + ", and in ".join(words + _joined(some) for some, words in scales if some)
    cuts = [
        f"{name} at {end:.3g}"
        for bounds, ends in zip(coordinates.bounds, map(coordinates.theta, drawn.box), strict=True)
        for name, bound, end in zip(names, bounds, ends, strict=True)
        if np.isinf(bound)
    ]
    return f"{text}, within the bounds" + (f" (cut for {_joined(cuts)})" if cuts else "")
