"""Seeded odd models beside SciPy. The benchmark's part `accuracy` runs 300 of them."""

import pytest

from benchmarks.odd_accuracy import Verdict, examine


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1020))
def test_an_odd_model_is_right_or_flagged(seed):
    finding = examine(seed)
    assert finding.verdict is not Verdict.WRONG, finding.remarks
