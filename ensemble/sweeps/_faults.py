"""The one warning that a sweep gives."""

import warnings
from collections import Counter
from typing import Any

import numpy as np

from ..definition import AccuracyWarning, MemberWarning
from ._causes import Fault
from ._checking import Results
from ._plan import Plan
from ._settings import MAX_STEPS


class Faults:
    """Counts the members that failed or are unsettled, for one warning."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._counts, self._first = plan, Counter[Fault](), dict[Fault, Any]()

    def add(self, results: Results) -> None:
        for i in np.flatnonzero(results.cause.astype(bool)):
            cause, member = results.cause[i], int(results.member[i])
            self._counts[cause.fault] += 1
            if member <= self._first.get(cause.fault, (member,))[0]:
                self._first[cause.fault] = (member, cause)

    def warn(self) -> None:
        plan, lines = self._plan, []
        del self._counts[Fault.UNTIL]  # the caller's own limits are no surprise
        if plan.settings.max_steps < MAX_STEPS:
            del self._counts[Fault.STEPS], self._counts[Fault.CHATTER], self._counts[Fault.EVENT]
        for fault, count in self._counts.most_common():
            member, cause = self._first[fault]
            values = list(plan.design.values(member, member + 1).items())
            place = ", ".join(f"{name} = {x[0]:.6g}" for name, x in values[:4])
            place += ", ..." * (len(values) > 4)
            who = f"{count:,} like the one with {place}, where" if count > 1 else f"With {place},"
            lines.append(f"{who if place else 'Here'} {cause.text}. {cause.remedy(plan.model)}")
        if lines:
            size = plan.design.size
            who = f"{self._counts.total():,} of {size:,} members" if size > 1 else "The run"
            head = f"{who} failed or did not settle."
            if plan.settings.replicates:
                head = f"{who} had replicates that failed."
            kind = AccuracyWarning if Fault.STIFF in self._counts else MemberWarning
            warnings.warn("\n".join([head, *lines]), kind, stacklevel=5)
