"""The period of the sine wave that, with a straight trend, fits a series best."""

import numpy as np

_ENTRIES = 2**18  # of the waves that are worked out at a time
_SAME = 1e-4  # of their range, by which counts that repeat may differ
_MOST_CYCLES = 4  # after which they may repeat


def best_periods(times: np.ndarray, levels: np.ndarray, spacing: float) -> np.ndarray:
    """One for each row of `levels`. `spacing` is the usual time between counts."""
    span, t = times[-1] - times[0] + spacing, times - times.mean()
    highest = 0.5 / max(spacing, span / len(t) / 2)
    grid = np.linspace(0.7 / span, highest, int(np.clip(8 * highest * span, 16, 20_000)))
    trend = np.linalg.qr(np.column_stack([np.ones_like(t), t]))[0]
    rest = levels - levels @ trend @ trend.T

    def explained(waves: np.ndarray, series: np.ndarray) -> np.ndarray:
        """(..., frequency, series), by the cosine and sine that are the parts of `waves`."""
        drift, twice = waves @ trend, np.einsum("...t,...t->...", waves, waves)[..., None]
        size = len(t) * (0.5 + 1e-6) - (np.abs(drift) ** 2).sum(axis=-1, keepdims=True) / 2
        skew, match = (twice - (drift**2).sum(axis=-1, keepdims=True)) / 2, waves @ series
        gain = size * np.abs(match) ** 2 - (skew.conj() * match**2).real
        return gain / (size**2 - np.abs(skew) ** 2)

    parts = np.array_split(grid, 1 + len(grid) * len(t) // _ENTRIES)
    best = np.vstack([explained(_waves(part, t), rest.T) for part in parts]).argmax(axis=0)
    low, high = (grid[np.clip(best + i, 0, len(grid) - 1)] for i in (-1, 1))
    found = np.empty(len(levels))
    for rows in np.array_split(np.arange(len(levels)), 1 + 21 * levels.size // _ENTRIES):
        ends = low[rows], high[rows]
        for _ in range(2 if len(rows) else 0):
            gap = (ends[1] - ends[0]) / 20
            waves = np.repeat(_waves(gap, t)[:, None], 21, axis=1)
            waves[:, 0] = _waves(ends[0], t)
            best = explained(waves.cumprod(axis=1), rest[rows, :, None])[..., 0].argmax(axis=1)
            found[rows] = ends[0] + gap * best
            ends = ends[0] + gap * (best - 1).clip(0), ends[0] + gap * (best + 1).clip(max=20)
    return _exact_where_repeating(times, levels, 1 / found)


def _exact_where_repeating(
    times: np.ndarray, levels: np.ndarray, periods: np.ndarray
) -> np.ndarray:
    """Counts that repeat exactly, as a model's may, give their period better than a sine wave does.

    The wave's is a little off, by an amount that depends on the year in which the counts begin.
    """
    gaps, places = np.diff(times), np.arange(len(times))
    if np.ptp(gaps) > 1e-9 * gaps[0]:
        return periods
    exact, slack = periods, _SAME * np.ptp(levels, axis=1)
    for cycles in range(_MOST_CYCLES, 0, -1):
        lags = np.round(cycles * periods / gaps[0]).astype(int).clip(1)
        earlier = np.take_along_axis(levels, places % lags[:, None], axis=1)
        repeats = np.abs(levels - earlier).max(axis=1) < slack
        repeats &= (2 * lags <= len(times)) & (np.abs(lags * gaps[0] / cycles / periods - 1) < 0.01)
        exact = np.where(repeats, lags * gaps[0] / cycles, exact)
    return exact


def _waves(frequencies: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * frequencies[:, None] * t)
