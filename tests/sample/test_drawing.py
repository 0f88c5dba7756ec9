"""The plan of a frozen chain, and the record of the batches that led to it."""

import numpy as np
import pytest

from modehop._sample.drawing import LEAST_CYCLES, Goal, planned
from modehop._sample.fitters.contract import Pilot
from modehop._sample.pilots import Pilots
from modehop._schemes.transitions import Ladder
from modehop.moves._crank_nicolson import CrankNicolson

GOAL = Goal(chains=4, draws=1000)


def after(*pilots):
    record = Pilots(0).begun_again(1000)
    for pilot in pilots:
        record = record.after(int(record.next_batch), pilot, unweighed=0)
    return record


def plan(levels, efficiency, budget, acceptance=0.08):
    ladder = Ladder(CrankNicolson(), np.linspace(0, 1, levels + 2))
    return planned(ladder, 0.5, after(Pilot(0, 0.01, efficiency, acceptance)).status, GOAL, budget)


def test_a_poor_fit_makes_more_jumps_for_each_draw_as_far_as_the_budget_goes():
    assert plan(0, 0.6, 10**6).stride == 1
    assert plan(0, 0.01, 10**6).stride in (29, 30)
    assert plan(0, 0.01, 50_000).stride == 10


def test_one_heavy_weight_does_not_make_every_draw_dear():
    assert plan(0, 1e-4, 10**6, acceptance=0.4).stride == 7


@pytest.mark.parametrize("budget", [20_000, 100_000, 10**6])
@pytest.mark.parametrize("levels", [0, 32])
def test_the_budget_pays_for_every_cycle_s_jumps(levels, budget):
    made = plan(levels, 0.1, budget)
    assert LEAST_CYCLES * GOAL.chains * made.kept * made.stride * (1 + levels) < budget
    assert made.moves or not levels


def test_a_chain_with_no_ladder_makes_local_moves_if_its_fit_is_poor():
    assert not plan(0, 0.6, 10**6).moves
    assert plan(0, 0.02, 10**6).moves


@pytest.mark.parametrize(
    ("log_evidences", "errors", "settled"),
    [
        ([0, 0.01], [0.01, 0.01], True),
        ([0, 0.1], [0.01, 0.01], False),
        ([0, 0.1], [0.03, 0.02], False),  # a tenth more mass, though within twice the errors
        ([0, 0.01], [0.2, 0.01], False),
        ([0], [0.01], False),
    ],
)
def test_a_fit_has_settled_when_precise_batches_agree(log_evidences, errors, settled):
    pilots = [Pilot(*pair, 1, 1) for pair in zip(log_evidences, errors, strict=True)]
    assert after(*pilots).status.settled == settled


@pytest.mark.parametrize(("rise", "stalled"), [(1.0, True), (1.2, False)])
def test_a_fit_has_stalled_when_its_acceptance_stops_rising(rise, stalled):
    assert after(*(Pilot(0, 0.1, 0.1, 0.1 * rise**k) for k in range(6))).status.stalled == stalled


@pytest.mark.parametrize(
    ("guesses", "rise", "expected"),
    [((0, 0.2), 0, 0.2), ((0.2, 0.1), 0.2, 0.2), ((0.2, 0.1), 0, 0.02), ((0.2, 0.4), 0.03, 0.1)],
)
def test_a_guess_at_the_tails_stands_until_a_batch_has_measured_them(guesses, rise, expected):
    earlier = Pilot(0, 0.01, 0.3, 0.5, tail_mass=guesses[0])
    later = Pilot(rise, 0.01, 0.3, 0.5, tail_mass=guesses[1])
    assert after(earlier, later).status.tail_mass == pytest.approx(expected)


def test_a_new_round_has_the_last_one_s_figures_until_it_has_its_own():
    record = after(Pilot(1, 0.1, 0.2, 0.2), Pilot(1, 0.1, 0.2, 0.2)).begun_again(5000)
    assert record.evidence[0] == pytest.approx(1)
    assert record.after(5000, Pilot(3, 0.1, 0.5, 0.5), 0).evidence[0] == pytest.approx(3)
