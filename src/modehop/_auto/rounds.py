"""The warm-up of `sample`: rounds of exploring and fitting, until the checks pass."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._engine.states import States
from .._explore import climbs, echoes, hints, population, scans, stiffness, symmetries, valleys
from .._explore.gathering import gather
from .._explore.learner import FAIR, MOST_WALKERS, Learner
from .._explore.origin import Origin
from .._explore.refitting import choose_walkers, refit, seen_by
from .._explore.sheet import Sheet
from .._explore.survey import Explorer, Survey
from .._model.evaluator import Evaluator
from .._model.space import Space
from . import checks, settings
from .trend import Trend

EXPLORERS: dict[str, Explorer] = {
    "climbs": climbs.explore,
    "symmetries": symmetries.explore,
    "valleys": valleys.explore,
    "population": population.explore,
    "scans": scans.explore,
    "echoes": echoes.explore,
}


@dataclass
class Rounds:
    budget: int  # for the whole run, whatever limit a resumed call sets
    unit: float
    spends_all: bool  # whether the budget is there to be used, and not just a cap
    survey: Survey
    learner: Learner | None = None
    peaks: Learner | None = None  # what the climbs found, until the round's explorers are done
    waiting: list[tuple[str, int]] = field(default_factory=list)  # explorers, with their budgets
    size: float = 0  # the budget of this round's explorers
    batch: int = 0
    fits: int = 0  # in this round
    trend: Trend = field(default_factory=Trend)
    evidences: list[tuple[float, float]] = field(default_factory=list)  # of rounds, with errors
    populations: int = 0
    population_evidence: float | None = None  # the last one's own
    sheet: Sheet | None = None  # if there is one, the learner works in its coordinates
    sought_sheet: bool = False  # by a population, in this round
    began_at: int = -1  # the evaluations spent before this round

    def step(self, evaluator: Evaluator, rng: np.random.Generator) -> bool:
        """Do the next thing. Returns False once it is time to freeze the reference."""
        if self.waiting:
            self.explore(evaluator, rng)
        elif self.wants_better_fit(evaluator):
            self.improve_fit(evaluator, rng)
            if not self.waiting and self.suspects_a_sheet(evaluator):
                self.settle(evaluator, rng)
        else:
            self.end_round()
            idle = evaluator.spent == self.began_at  # so the next would be, for ever
            return not idle and self.wants_more(evaluator) and self.begin_round(evaluator)
        return True

    @property
    def cost(self) -> int:
        """The evaluations for each of the learner's points."""
        return self.sheet.settling.cost if self.sheet else 1

    @property
    def top(self) -> float:
        """The height of the highest known peak."""
        return self.survey.peaks.heights.max() if self.survey.peaks else -np.inf

    def space(self, evaluator: Evaluator) -> tuple[Space, Origin]:
        """Where the learner works."""
        origin = (self.sheet.survey if self.sheet else self.survey).origin
        assert origin is not None
        return self.sheet.seen_by(evaluator) if self.sheet else evaluator, origin

    def begin_first_round(self) -> None:
        caps = {"valleys": min(settings.MOST_VALLEYS[0], settings.MOST_VALLEYS[1] * self.budget)}
        self.waiting = [
            (name, int(min(k * self.unit, caps.get(name, np.inf))))
            for name, k in settings.FIRST_EXPLORERS
        ]
        self.size = sum(budget for _, budget in self.waiting)
        self.batch = int(settings.FIRST_BATCH * self.unit)

    def begin_round(self, evaluator: Evaluator, failed: bool = False) -> bool:
        """Plan a larger round. Returns False if the budget cannot pay for a telling one."""
        survey, spare = self.survey, self.spare(evaluator)
        size = min(settings.ROUND_GROWTH * self.size, settings.EXPLORERS_SHARE * spare)
        climbing, probing = settings.CLIMBS_SHARES[survey.climbs_lead], 0.0
        if not failed and self.passed:
            size, climbing = min(size, self.search_left(evaluator)), settings.CLIMBS_SHARES[1]
            probing = settings.VALLEYS_SHARE * (self.trend.efficiency > FAIR)
        if checks.probes_are_finding(survey):
            probing = settings.VALLEYS_SHARE
        climbing = (1 if survey.predictable else climbing) * (1 - probing)
        if size < max(settings.CLIMBS * self.unit, 1):
            return False
        # A population that is smaller than the first would see less, and prove nothing.
        least = 0.5 * settings.POPULATION * self.unit * self.cost
        rest = 1 - climbing - probing
        peopled = not survey.predictable and rest * size > least
        shares = (
            climbing,
            settings.SYMMETRIES * self.unit / size,
            1 - climbing if probing and not peopled else probing,
            rest * peopled,
            settings.SCANS_SHARE,
            settings.ECHOES * self.unit / size,
        )
        self.waiting = [(name, int(k * size)) for name, k in zip(EXPLORERS, shares, strict=True)]
        self.began_at = evaluator.spent
        self.start_fits(size)
        return True

    def affords_another(self, evaluator: Evaluator) -> bool:
        return settings.EXPLORERS_SHARE * self.spare(evaluator) >= settings.CLIMBS * self.unit

    def start_fits(self, size: float) -> None:
        self.size, self.fits, self.trend, self.sought_sheet = size, 0, Trend(), False
        least = settings.FIRST_BATCH * self.unit * self.cost
        self.batch = int(max(least, 0 if self.survey.predictable else size / 20))

    def learn_from_failure(self, evaluator: Evaluator, missed: States | None, freak: bool) -> bool:
        """Go on from a final chain that failed, with the points that its reference underrated.

        Where a freak weight spoilt a good fit, further fits are tried once before a whole round.
        """
        learner = self.learner
        if missed is not None and learner is not None and learner.walkers is not None:
            (self.sheet.survey if self.sheet else self.survey).add_leads(missed)
            learner.add_walkers(missed)
        self.survey.predictable = False
        if freak and self.passed and len(self.evidences) <= self.populations:
            self.start_fits(self.size)
            return True
        return self.begin_round(evaluator, failed=True)

    @property
    def passed(self) -> bool:
        # A sheet that is still hard to fit has far reaches, which are slow to show.
        if self.sheet and len(self.evidences) < 2 and self.trend.efficiency < FAIR:
            return False
        return checks.passed(self.survey, self.trend, self.evidences, self.populations)

    def explore(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        (name, budget), *self.waiting = self.waiting
        budget = min(
            int(budget * (climbs.OVERRUN if name == "climbs" else 1)), self.spare(evaluator)
        )
        top = self.top
        first_probes = name == "valleys" and not self.evidences
        if self.survey.predictable and (first_probes or name in ("population", "scans", "echoes")):
            found = None
        elif name == "population" and self.sheet:
            found = population.explore(
                self.sheet.seen_by(evaluator, budget), self.sheet.survey, rng
            )
        else:
            with evaluator.allowing(budget):
                found = EXPLORERS[name](evaluator, self.survey, rng)
        if name == "climbs":
            self.extend_climbs(evaluator, then=[])
        if name == "symmetries":
            self.extend_climbs(evaluator, then=[(name, budget)])
        if name == "scans":
            early = evaluator.spent < settings.MINOR_SEARCH * self.budget
            weighty = hints.share_of(found, self.learner, self.peaks) > settings.MINOR
            if self.top > top + evaluator.dim / 2 or (early and weighty):
                self.waiting = [(name, budget), *self.waiting]  # until they find nothing more
        if found is not None and found.walkers is None:
            self.peaks = found if self.peaks is None else self.peaks.joined(found)
        elif found is not None:
            self.merge(found, rng)
        if not self.waiting and self.peaks is not None:
            if self.learner is None:
                self.learner = Learner.of(self.peaks.fit.under(self.survey.group))
            else:
                hints.offer(evaluator, self.learner, self.sheet, self.peaks, rng)
            self.peaks = None

    def extend_climbs(self, evaluator: Evaluator, then: list[tuple[str, int]]) -> None:
        """Each distinct mode earns more climbs, once it is known which are mere copies."""
        if "symmetries" in dict(self.waiting) or not checks.wants_more_climbs(self.survey):
            return
        most = min(settings.MOST_CLIMBING[0] * self.unit, settings.MOST_CLIMBING[1] * self.budget)
        more = int(settings.CLIMBS * self.unit)
        if 0 < more <= min(most - self.survey.searched, self.spare(evaluator)):
            self.waiting = [("climbs", more), *then, *self.waiting]

    def merge(self, found: Learner, rng: np.random.Generator) -> None:
        """Of a new population and the old learner, the one that holds more mass goes on."""
        self.populations, self.population_evidence = self.populations + 1, found.log_evidence
        if (old := self.learner) is not None:
            if old.walkers is not None and old.log_mass > found.log_mass:
                old, found = found, old
            found.adopt(old, rng)
        self.learner = found

    def suspects_a_sheet(self, evaluator: Evaluator) -> bool:
        """Curved shears have earned their share, and still the fit is poor."""
        if self.sheet or self.sought_sheet or self.learner is None or len(self.trend) < 2:
            return False
        seen = self.population_evidence
        if seen is not None and self.trend.estimate[0] - seen > settings.NEEDLE:
            return False
        shears = self.learner.parts[-1].fit.transport.shears
        return (
            any(not shear.linear for shear in shears)
            and self.trend.efficiency < settings.TRUSTED
            and self.spare(evaluator) > settings.LEAST_FOR_A_SHEET * self.unit
            and not evaluator.noise
        )

    def settle(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        """Temper a population on the sheet, and go on with it if it holds as much mass."""
        old, origin = self.learner, self.survey.origin
        assert old is not None and origin is not None
        with evaluator.allowing(self.spare(evaluator) / 8):
            settling = stiffness.settling_for(evaluator, old, origin, rng)
        if settling is None:
            return
        sheet, self.sought_sheet = Sheet.of(settling, self.survey), True
        size = settings.POPULATION * self.unit * settling.cost
        size = min(size, settings.EXPLORERS_SHARE * self.spare(evaluator))
        found = population.explore(sheet.seen_by(evaluator, size), sheet.survey, rng)
        if found is None or (found.log_evidence or 0) < self.trend.estimate[0] - settings.BLIND:
            return
        found.adopt(sheet.seen_by(evaluator, self.spare(evaluator) / 16).brought(old), rng)
        self.sheet, self.learner, self.population_evidence = sheet, found, found.log_evidence
        self.populations += 1
        self.start_fits(size)

    def final_cost(self) -> float:
        """The evaluations that the final chain needs."""
        efficiency = self.trend.efficiency or (self.learner.efficiency if self.learner else 0)
        return self.cost * settings.WANTED_DRAWS / max(efficiency, 1e-6)

    def spare(self, evaluator: Evaluator) -> int:
        """What warm-up may still spend."""
        kept = np.clip(self.final_cost(), *np.multiply(settings.FINAL_SHARES, self.budget))
        return max(min(int(self.budget - kept) - evaluator.spent, evaluator.remaining), 0)

    def search_left(self, evaluator: Evaluator) -> float:
        most = min(settings.SEARCH_SHARE * self.budget, settings.MOST_SEARCH * self.unit)
        return (most if self.spends_all else 0) - evaluator.spent

    def wants_better_fit(self, evaluator: Evaluator) -> bool:
        """A batch is worth its cost for as long as it is small beside the final chain."""
        if self.learner is None or self.spare(evaluator) < max(self.batch / 3, 16 * self.cost):
            return False
        if self.fits < 2 or self.fits >= settings.MOST_FITS:
            return self.fits < 2
        if self.batch > self.size / 3 and self.spare(evaluator) > self.size:
            return False  # another round is the better buy
        final = self.final_cost()
        if self.spends_all and self.learner.efficiency < 0.5:
            final = max(final, self.budget / 8)
        stray = max(part.stray for part in self.learner.parts)
        growing = stray > settings.STRAY * max(1, self.batch / self.cost / self.unit)
        unsettled = not (self.survey.predictable or self.trend.settled())
        uncovered = self.learner.uncovered(final / self.cost) > settings.WEIGHTY / 2
        return final > 3 * self.batch or uncovered or unsettled or growing

    def improve_fit(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        learner, (space, origin) = self.learner, self.space(evaluator)
        assert learner is not None
        if not self.trend and learner.log_evidence is not None:  # a population loses light peaks
            known = climbs.known_peaks(evaluator, self.survey)
            hints.offer(evaluator, learner, self.sheet, known, rng)
        batch = min(min(self.batch, self.spare(evaluator)) // self.cost, space.remaining)
        if gather(learner, space, origin, batch, rng):
            self.trend.add(learner)
            seen, freaks = seen_by(learner, origin), learner.freaks(settings.MOST_CHASED)
            refit(learner, seen, rng)
            choose_walkers(
                learner, seen, max(min(batch // 8, MOST_WALKERS), len(learner.families)), rng
            )
            allowance = climbs.OVERRUN * settings.CHASE_SHARE * max(self.batch, self.unit)
            with evaluator.allowing(min(allowance, self.spare(evaluator))):
                hints.chase(evaluator, learner, self.sheet, self.survey, freaks, rng)
            if not self.sheet:
                self.follow_up(seen.states, evaluator)
        self.batch = int(
            min(settings.BATCH_GROWTH * self.batch, settings.LARGEST_BATCH * self.cost**0.5)
        )
        self.fits += 1

    def follow_up(self, seen: States, evaluator: Evaluator) -> None:
        """A point far above every known peak is the foot of a new one."""
        best = seen.select(np.array([seen.totals.argmax()]))
        if best.totals[0] > self.top + evaluator.dim / 2:
            self.survey.add_leads(best)
            self.waiting = [(name, int(k * self.unit)) for name, k in settings.LAST_EXPLORERS]
            self.fits = min(self.fits, 0)

    def end_round(self) -> None:
        if self.trend:
            self.evidences.append(self.trend.estimate)
            if self.population_evidence is not None:
                missed = self.evidences[-1][0] - self.population_evidence
                self.survey.climbs_lead = missed > settings.BLIND

    def wants_more(self, evaluator: Evaluator) -> bool:
        return not self.passed or self.search_left(evaluator) > 0
