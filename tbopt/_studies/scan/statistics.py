"""Summaries of a scan: percentile bands over time, and partial rank correlations.

The PRCC of input j is the correlation between the ranks of that input and of the output, after
the linear effect of the other inputs' ranks is taken out of both.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tbopt._common.arrays import Array
from tbopt._studies.scan.point import SAMPLES, ScanPoint

PERCENTILES = (5, 25, 50, 75, 95)
_CONSTANT = 1e-9  # of an output: a smaller spread is the error of its integration


@dataclass(frozen=True)
class Correlation:
    prcc: float
    p_value: float


def partial_rank_correlations(inputs: Array, output: Array) -> list[Correlation]:
    """`inputs` is (samples, inputs). NaN where the samples are too few or do not vary."""
    from scipy import stats

    if np.ptp(output) <= _CONSTANT * np.abs(output).max():
        return [Correlation(np.nan, np.nan)] * inputs.shape[1]
    ranks, target = stats.rankdata(inputs, axis=0), stats.rankdata(output)
    freedom, found = len(target) - ranks.shape[1] - 1, []
    for j in range(ranks.shape[1]):
        others = np.column_stack([np.ones(len(target)), np.delete(ranks, j, axis=1)])
        pair = np.column_stack([ranks[:, j], target])
        residuals = pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]
        lengths = np.linalg.norm(residuals, axis=0)
        if freedom < 1 or not lengths.min() > 1e-8:
            found.append(Correlation(np.nan, np.nan))
            continue
        value = float(np.clip(residuals[:, 0] @ residuals[:, 1] / lengths.prod(), -1, 1))
        statistic = abs(value) * np.sqrt(freedom / max(1 - value**2, 1e-300))
        found.append(Correlation(value, float(2 * stats.t.sf(statistic, freedom))))
    return found


def percentile_bands(points: Sequence[ScanPoint], name: str) -> tuple[Array, Array]:
    """Times, and (percentiles, times) of one variable over the points that reach them."""
    spans = [point.curves["t"] for point in points]
    times = np.linspace(spans[0][0], max(span[-1] for span in spans), SAMPLES)
    values = [np.interp(times, p.curves["t"], p.curves[name], right=np.nan) for p in points]
    return times, np.nanpercentile(values, PERCENTILES, axis=0)
