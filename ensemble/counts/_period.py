"""The period of the sine wave that, with a straight trend, fits a series best."""

import numpy as np

_ENTRIES = 2**18  # of the waves that are worked out at a time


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
    return 1 / found


def _waves(frequencies: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * frequencies[:, None] * t)
