"""The points of a scan or of a shared policy: a full grid, a Latin hypercube, or given draws."""

import math
from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np

from tbopt._common import limits
from tbopt._common.errors import InputError, located
from tbopt._language.document import named_entries
from tbopt._language.groups.settings import check_settable
from tbopt._problem import Problem
from tbopt._solve.options import check_count
from tbopt._studies.draws import DrawSource, read_draws


def design(
    problem: Problem,
    vary: Mapping[str, Iterable[float]] | None,
    draws: DrawSource | None,
    samples: int | None,
    seed: int,
) -> list[dict[str, float]]:
    if draws is not None:
        if vary or samples is not None:
            raise InputError("--draws gives every point. Leave out --vary and --samples.")
        return read_draws(problem, draws)
    levels = {}
    for name, values in named_entries(vary or {}).items():
        check_settable(problem._document, name)
        with located(name):
            levels[name] = _numbers(values)
    if not levels:
        raise InputError("there is nothing to vary. Give --vary NAME=1,2,3, or --draws FILE.")
    if samples is not None:
        return _hypercube(levels, samples, seed)
    if (count := math.prod(map(len, levels.values()))) > limits.SCAN_POINTS:
        raise InputError(
            f"the grid has {count:,} points, over the limit of {limits.SCAN_POINTS:,}. "
            "Use fewer values, or --samples."
        )
    return [dict(zip(levels, values, strict=True)) for values in product(*levels.values())]


def _numbers(values: Iterable[float]) -> list[float]:
    try:
        numbers = [] if isinstance(values, str) else [float(value) for value in values]
    except (TypeError, ValueError):
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError("expected a list of finite numbers.")
    return numbers


def _hypercube(ranges: dict[str, list[float]], samples: int, seed: int) -> list[dict[str, float]]:
    from scipy.stats import qmc

    check_count("samples", samples, limits.SCAN_POINTS)
    if seed < 0:
        raise InputError(f"the seed is {seed}. Give a whole number from 0.")
    for name, ends in ranges.items():
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"{name}: samples need a range LOW:HIGH, with LOW below HIGH.")
    low, high = np.array(list(ranges.values())).T
    drawn = low + (high - low) * qmc.LatinHypercube(len(ranges), rng=seed).random(samples)
    return [dict(zip(ranges, row, strict=True)) for row in drawn.tolist()]
