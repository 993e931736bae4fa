"""The papers' claims beside our values, through the public interface alone."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import ensemble

from . import beyond, finerty_1979, post_2002, tyson_2010, wang_2009, wang_kuang_2007
from .claims import Findings, MissingData, unchecked

PAPERS = {
    "wang-2009": wang_2009.PAPER,
    "wang-kuang-2007": wang_kuang_2007.PAPER,
    "tyson-2010": tyson_2010.PAPER,
    "post-2002": post_2002.PAPER,
    "finerty-1979": finerty_1979.PAPER,
    "beyond": beyond.PAPER,
}

# For each paper's name, the findings of each of its sections.
Results = dict[str, dict[str, Findings]]


def reproduce(names: Sequence[str], announce: Callable[[str], None]) -> Results:
    """Work through the sections of these papers, and `announce` each as it begins."""

    def work(name: str, title: str) -> Findings:
        announce(f"{name}: {title}")
        try:
            return PAPERS[name].sections[title]()
        except MissingData as reason:
            return Findings([unchecked("All of this section.", str(reason))], skipped=True)

    # Much of the time goes to compiling, which uses one core, so two sections run side by side.
    pool = ThreadPoolExecutor(2)
    try:
        with ensemble.plot.style():
            jobs = {n: {t: pool.submit(work, n, t) for t in PAPERS[n].sections} for n in names}
            return {n: {t: job.result() for t, job in jobs[n].items()} for n in names}
    finally:
        pool.shutdown(cancel_futures=True)
