"""How long planning would take, reckoned from a model's size before any of it starts.

The constants were fitted to CPU times on one core, and are good to a factor of about two. Memory
grows with the same sizes as time, so it needs no limit of its own.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logit

from qopula.model.generated.loans import Loans
from qopula.model.marginals.zero import ZeroInflated
from qopula.model.model import Risk
from qopula.plan.estimands.composition import Allocated, Composition
from qopula.plan.pilot.pilot import NEAR
from qopula.plan.posing import pose_alone
from qopula.plan.quantity import Quantity
from qopula_runtime.errors import InputError

MOST_SECONDS = 600.0
"""A user would take a longer silence for a hang."""

_USUAL = 0.01
"""The tolerance at which the seconds below hold."""
_A_PLAN = 0.15
"""Seconds that any plan takes."""
_A_WORD = 0.1
"""Seconds for each normal that is loaded, and each loss that is looked up."""
_FREE_WORDS = 1.5
"""A lone risk's normal and loss are one table."""
_A_LOADING = 0.004
"""Seconds for each loading of a risk on a latent."""
_A_JOINT_SAMPLE = 0.6
"""With more than one normal, the error is bounded on a far larger sample."""
_A_ROOT_LOAN = 0.004
"""Times the root of a book's loans. A decade of tolerance multiplies it twice over."""
_A_DECADE = 1.75
"""Each decade of tolerance multiplies the seconds of words and loadings by this."""
_A_READING = 0.1
"""Of a plan's time, what one more circuit on the same grid takes."""
_FIRST_STAGE_PLANS = 3
"""Knots in different tails need tilts, and so plans, of their own."""
_KNOTS = 2.0
"""Seconds for a risk's many circuits in stage 1."""

_ADVICE = {
    "loadings": (
        "its copula has {:,} non-zero loadings. Give it fewer risks, or a few factors in place of "
        "a full matrix, or group the risks into modules with `submodel`"
    ),
    "words": (
        "a circuit loads {:,} random inputs, one for each risk, factor and step of an `sde`. Use "
        "fewer risks or fewer steps"
    ),
    "loans": "a circuit holds {:,} loans. Give a fine-grained book as a formula of its factor",
    "plans": "it takes {:,} plans. Split the reports over several files, or ask for fewer",
    "stage 1": (
        "{:,} dependent risks need their distributions estimated first. Give fewer of them by "
        "`submodel`, `sde`, `loans` or `circuit`, or let `marginals` be `auto`"
    ),
}


@dataclass(eq=False)
class Workload:
    """The `seconds` that each cause of `_ADVICE` takes, and the `sizes` that it comes in."""

    tolerance: float
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_ADVICE, 0.0))
    sizes: Counter[str] = field(default_factory=Counter)
    _seen: set[object] = field(default_factory=set)

    @property
    def total(self) -> float:
        return sum(self.seconds.values())

    def add(self, composition: Composition) -> None:
        """Reports share the plans of a quantity, and nearby levels share one plan."""
        for estimand in composition.estimands:
            quantity, statistic = estimand.quantity, estimand.statistic
            if quantity.is_constant or not self._is_new(estimand):
                continue
            level, kind = statistic.order
            plan = (round(logit(level) / NEAR), kind) if statistic.search_share else statistic
            readings = len(quantity.parts) if isinstance(composition, Allocated) else 1
            plans = _A_READING * (readings - 1) + (
                1 if self._is_new((quantity, plan)) else _A_READING
            )
            self._charge(quantity, plans, None if self._is_new(quantity) else "plans")
            self.sizes["plans"] += 1
            self._first_stage(quantity)

    def _is_new(self, key: object) -> bool:
        known = key in self._seen
        self._seen.add(key)
        return not known

    def _first_stage(self, quantity: Quantity) -> None:
        for name in filter(self._is_new, quantity.estimated):
            alone = _alone(quantity.risks[name])
            self.sizes["stage 1"] += 1
            self._charge(alone, _FIRST_STAGE_PLANS, "stage 1")
            self.seconds["stage 1"] += _KNOTS * self._fineness
            self._first_stage(alone)

    @property
    def _fineness(self) -> float:
        return float(_A_DECADE ** max(math.log10(_USUAL / self.tolerance), -1))

    def _charge(self, quantity: Quantity, plans: float, cause: str | None) -> None:
        """With no `cause`, the blame falls on the quantity's own size."""
        forms = [group.form for group in quantity.groups if group.form is not None]
        loadings = sum(int(np.count_nonzero(form.loadings)) for form in forms)
        words = _A_WORD * (quantity.size + len(quantity.terms) - _FREE_WORDS)
        words += _A_JOINT_SAMPLE if quantity.size > 1 else 0.0
        own = {"words": words * self._fineness, "loadings": _A_LOADING * loadings * self._fineness}
        generators = [group.generator for group in quantity.groups if group.generating]
        loans = [each.book.amounts.size for each in generators if isinstance(each, Loans)]
        own["loans"] = _A_ROOT_LOAN * sum(map(math.sqrt, loans)) * self._fineness**2
        # Many small quantities are too many plans, and no fault of their sizes.
        large = sum(own.values()) > MOST_SECONDS / 10
        for name, seconds in {**own, "plans": _A_PLAN}.items():
            self.seconds[cause or (name if large else "plans")] += plans * seconds
        self.sizes |= Counter({"words": quantity.size, "loadings": loadings, "loans": sum(loans)})


def _alone(risk: Risk) -> Quantity:
    base = risk.marginal.base if isinstance(risk.marginal, ZeroInflated) else risk.marginal
    return pose_alone(Risk(risk.name, base))


def planning_seconds(compositions: Mapping[str, Composition], tolerance: float) -> float:
    work = Workload(tolerance)
    for composition in compositions.values():
        work.add(composition)
    return work.total


def within_limits(
    compositions: Iterable[tuple[str, Composition]], tolerance: float
) -> dict[str, Composition]:
    """The reports' compositions by name. It refuses as soon as those so far are too much work."""
    work, found = Workload(tolerance), {}
    for name, composition in compositions:
        found[name] = composition
        work.add(composition)
        if work.total > MOST_SECONDS:
            cause = max(work.seconds, key=lambda each: work.seconds[each])
            looser = planning_seconds(found, _USUAL) <= MOST_SECONDS
            raise InputError(
                f"the model is too large: planning it as far as report `{name}` would take about "
                f"{work.total / 60:,.0f} minutes, and the limit is {MOST_SECONDS / 60:.0f}. "
                f"Most of that is because {_ADVICE[cause].format(work.sizes[cause])}"
                + (". A looser `tolerance` would also help" if looser else "")
            )
    return found
