"""What ``sample`` decides, from tables of plain numbers and with no density."""

import ast
import math
from dataclasses import fields, replace
from pathlib import Path

import pytest

from modehop._sample import messages, policy
from modehop._sample.status import (
    ChainStatus,
    FitSummary,
    Kind,
    PilotStatus,
    Round,
    SearchStatus,
    Status,
)

CLIMB, SURVEY, PROBE, MEND, WEIGH, DRAW = Kind
FIRST_SIZES = 2000, 200_000, 50_000, 10_000, 30_000
CLIMBED = Round(CLIMB, 2000), Round(CLIMB, 4000), Round(CLIMB, 8000)

# One smooth peak, which the climbs agree on and a few batches have fitted well.
PLAIN = Status(
    dim=6,
    has_gradient=False,
    rounds=CLIMBED,
    first_sizes=FIRST_SIZES,
    total=1_000_000,
    spent=20_000,
    spare=800_000,
    search_left=0,
    final_cost=5000,
    search=SearchStatus(
        evaluations=12_000,
        usual_cost=2000,
        climbs=40,
        hits=38,
        least_hits=38,
        best_is_lucky=False,
        peaks=1,
        distinct_modes=1,
        symmetries=1,
        has_flat_peak=False,
        peaks_are_gaussian=False,
        rugged=False,
        has_needles=False,
        smooth=False,
        surveys=0,
        has_smc_evidence=False,
        inherits_survey=False,
    ),
    fit=FitSummary(components=2, levels=0, path_cost=1, typical_height=-3),
    pilots=PilotStatus(
        batches=2,
        next_batch=2000,
        efficiency=0.6,
        acceptance=0.6,
        tail_mass=0,
        unfinished=False,
        settled=True,
        stalled=False,
    ),
    chain=ChainStatus(
        evaluations=5000,
        levels=0,
        jumps=4000,
        effective_jumps=2000,
        missing_share=0,
        tail_index=0.3,
        divergences=0,
    ),
    peak_fall=3,
    typical_fall=17,
    weighed_fall=-math.inf,
    evidence_change=0,
    change_error=0.01,
)
ONCE = {"surveys": 1, "has_smc_evidence": True, "rounds": (*CLIMBED, Round(SURVEY, 200_000))}
TWICE = ONCE | {"surveys": 2, "rounds": (*ONCE["rounds"], Round(SURVEY, 400_000))}
UNEXPLAINED = {"peak_fall": 30}
NEEDLES = {"rugged": True, "has_needles": True}
POOR_LADDER = {"levels": 32, "efficiency": 0.001, "acceptance": 0.1}
SEVERAL = {"peaks": 4, "distinct_modes": 4}


def changed(record, changes):
    """The record with these values in every field of that name, at any depth."""
    own = {}
    for field in fields(record):
        value = getattr(record, field.name)
        if field.name in changes:
            own[field.name] = changes[field.name]
        elif hasattr(value, "__dataclass_fields__"):
            own[field.name] = changed(value, changes)
    return replace(record, **own)


# The changes that raise each doubt and no other, its cure, and words of its warning.
DOUBTS = {
    "SHORT_SEARCH": ({"evaluations": 3000}, CLIMB, "only 3,000 evaluations, too few to trust in 6"),
    "FEW_CLIMBS": (ONCE | SEVERAL, CLIMB, "only 40 climbs"),
    "CLIMBS_DISAGREE": ({"hits": 15}, SURVEY, "The searches disagree"),
    "BEST_UNEXPLAINED": (ONCE | UNEXPLAINED, WEIGH, "30 above the typical draw's"),
    "UNWEIGHED": ({"unweighed": 3}, MEND, "saw 3 places"),
    "MORE_THAN_PEAKS": ({"acceptance": 0.1}, SURVEY, "Raise max_evals to at least 100,000."),
    "EVIDENCE_CHANGED": (TWICE | {"evidence_change": 0.4}, SURVEY, "log evidence by +0.4"),
    "NEEDLES": (ONCE | {"rugged": True, "dim": 30}, SURVEY, "A gradient would help."),
    "HARD_TO_FIT": (ONCE | {"efficiency": 0.01, "acceptance": 0.1}, SURVEY, "only 1.0% of"),
    "MISSING_MASS": ({"missing_share": 0.2}, MEND, "about 20% of the mass"),
    "HEAVY_TAIL": ({"tail_index": 0.9}, MEND, "Pareto shape 0.90"),
    "NO_JUMPS": ({"effective_jumps": 5}, MEND, "only a lower bound"),
    "FEW_JUMPS": ({"effective_jumps": 50}, DRAW, "Only about 50 of 4,000 jumps"),
}


def test_a_plain_run_has_no_doubt_and_ends():
    assert not policy.doubts(PLAIN)
    assert policy.next_round(PLAIN) is None


def test_every_warning_is_in_the_table():
    texts = {name for name, value in vars(messages).items() if name.isupper() and "{" in value}
    assert texts == {*DOUBTS}


@pytest.mark.parametrize("name", DOUBTS)
def test_each_doubt_has_its_cure_and_its_warning(name):
    changes, cure, words = DOUBTS[name]
    status = changed(PLAIN, changes)
    assert policy.doubts(status) == [(cure, getattr(messages, name))]
    assert words in messages.worded(getattr(messages, name), status)
    following = policy.next_round(status)
    assert following is None if cure == DRAW else following.kind == cure


@pytest.mark.parametrize("name", DOUBTS)
def test_a_doubt_outlasts_the_budget(name):
    status = changed(PLAIN, DOUBTS[name][0] | {"spare": 0})
    assert policy.doubts(status)
    assert policy.next_round(status) is None


@pytest.mark.parametrize("name", ["CLIMBS_DISAGREE", "MORE_THAN_PEAKS"])
def test_a_doubt_is_lifted_by_a_survey_that_ran_and_not_by_its_round(name):
    changes = DOUBTS[name][0]
    assert policy.doubts(changed(PLAIN, changes | ONCE | {"surveys": 0}))
    assert not policy.doubts(changed(PLAIN, changes | ONCE))


@pytest.mark.parametrize(
    ("changes", "doubted"),
    [
        ({"least_hits": 1}, True),
        ({"evaluations": 3000, "climbs": 120, "hits": 120}, False),
        ({"rugged": True}, True),
        ({"hits": 0, "peaks_are_gaussian": True}, False),
        ({"components": 9}, True),
        ({"hierarchical": True}, True),
        ({"has_flat_peak": True}, True),
        ({"has_flat_peak": True, "acceptance": 0.8}, False),
        ({"peaks": 2}, True),
        ({"peaks": 2, "symmetries": 2}, False),
        ({"peaks": 2, "per_mode": True}, False),
        ({"components": 9, "hits": 0, "inherits_survey": True}, False),
        ({"acceptance": 0.02, "inherits_survey": True}, True),
        ({"evaluations": 3000, "inherits_survey": True}, True),
        (TWICE | {"evidence_change": 0.06}, False),
        (TWICE | {"evidence_change": -0.3, "change_error": 0.2}, True),
        (TWICE | {"evidence_change": 0.3, "change_error": 0.2, "levels": 32}, False),
        (TWICE | {"rugged": True, "dim": 30}, False),
        (ONCE | POOR_LADDER, True),
        (ONCE | POOR_LADDER | {"acceptance": 0.4}, False),
        (TWICE | POOR_LADDER, False),
        (ONCE | NEEDLES, False),
        (ONCE | NEEDLES | {"rounds": (*CLIMBED, Round(SURVEY, 60_000))}, True),
        (ONCE | {"rugged": True, "rounds": (*CLIMBED, Round(SURVEY, 60_000))}, False),
        (UNEXPLAINED | {"per_mode": True}, True),
        (ONCE | UNEXPLAINED | {"weighed_fall": 30}, False),
        (ONCE | UNEXPLAINED | {"per_mode": True}, False),
        (TWICE | {"efficiency": 0.01, "acceptance": 0.1}, False),
        (TWICE | {"efficiency": 0.001, "acceptance": 0.05}, True),
        ({"tail_index": 0.9, "levels": 32}, False),
        ({"tail_index": 0.9, "jumps": 500, "effective_jumps": 200}, False),
    ],
)
def test_what_is_doubted(changes, doubted):
    assert bool(policy.doubts(changed(PLAIN, changes))) == doubted


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"evaluations": 3000}, Round(CLIMB, 16_000)),
        ({"hits": 15}, Round(SURVEY, 200_000)),
        ({"hits": 15, "spare": 40_000}, Round(SURVEY, 30_000)),
        ({"hits": 15, "spare": 10_000}, None),
        # Dear climbs wait for a survey, and cheap ones do not.
        ({"evaluations": 3000, "acceptance": 0.1, "spare": 40_000}, Round(SURVEY, 30_000)),
        ({"evaluations": 3000, "acceptance": 0.1}, Round(CLIMB, 16_000)),
        ({"hits": 15, "smooth": True}, Round(SURVEY, 80_000)),
        ({"hits": 15, "smooth": True, "peaks": 2}, Round(SURVEY, 200_000)),
        (ONCE | {"efficiency": 0.05}, None),
        (ONCE | {"efficiency": 0.001, "acceptance": 0.02}, Round(MEND, 10_000)),
        (ONCE | {"rugged": True}, Round(SURVEY, 400_000)),
        (ONCE | NEEDLES, None),
        (ONCE | NEEDLES | {"best_is_lucky": True}, Round(SURVEY, 400_000)),
        (ONCE | {"rugged": True, "best_is_lucky": True, "spare": 100_000}, None),
        (ONCE | SEVERAL | {"climbs": 60}, Round(CLIMB, 16_000)),
        (ONCE | SEVERAL | {"climbs": 80}, None),
        ({"missing_share": 0.03}, Round(MEND, 10_000)),
        ({"missing_share": 0.03, "spent": 500_000}, None),
        ({"missing_share": 0.2, "rounds": (Round(MEND, 10_000),) * 3}, Round(SURVEY, 200_000)),
        ({"evaluations": 3000, "rounds": CLIMBED * 20}, None),
        # A budget that is there to be used looks further.
        ({"search_left": 100_000}, Round(SURVEY, 75_000)),
        ({"search_left": 100_000, "peaks_are_gaussian": True}, Round(PROBE, 50_000)),
        (ONCE | {"search_left": 100_000}, Round(PROBE, 50_000)),
        (TWICE | {"search_left": 100_000, "efficiency": 0.01}, None),
    ],
)
def test_the_next_round(changes, expected):
    assert policy.next_round(changed(PLAIN, changes)) == expected


@pytest.mark.parametrize(
    ("changes", "pays"),
    [
        ({}, False),
        ({"batches": 0}, True),
        ({"batches": 0, "spare": 100}, False),
        ({"batches": 1}, True),
        ({"batches": 1, "efficiency": 0.8}, False),
        ({"batches": 1, "evaluations": 3000}, False),
        ({"final_cost": 50_000}, True),
        ({"final_cost": 50_000, "stalled": True}, False),
        ({"final_cost": 50_000, "batches": 12}, False),
        ({"final_cost": 50_000, "levels": 32}, False),
        ({"final_cost": 500_000, "levels": 32}, True),
        ({"final_cost": 50_000, "per_mode": True}, False),
        ({"final_cost": 50_000, "per_mode": True, "settled": False}, True),
        ({"settled": False}, True),
        ({"settled": False, "stalled": True}, True),
        ({"settled": False, "stalled": True, "acceptance": 0.2}, False),
        ({"tail_mass": 0.01}, True),
        ({"tail_mass": 0.0001}, False),
        ({"settled": False, "peaks_are_gaussian": True}, False),
        ({"unweighed": 2}, True),
        ({"unfinished": True}, True),
    ],
)
def test_when_another_batch_pays(changes, pays):
    assert policy.fit_pays(changed(PLAIN, changes)) == pays


@pytest.mark.parametrize(
    ("changes", "failed"),
    [
        ({}, False),
        ({"missing_share": 0.2}, True),
        ({"missing_share": 0.03}, False),
        ({"effective_jumps": 50}, False),
        ({"missing_share": 0.2, "spare": 0}, False),
        ({"missing_share": 0.2, "evaluations": 600_000}, False),
    ],
)
def test_when_a_chain_gives_way_to_a_round(changes, failed):
    assert policy.chain_has_failed(changed(PLAIN, changes)) == failed


@pytest.mark.parametrize(
    ("changes", "allowed"),
    [
        ({}, False),
        ({"has_gradient": True}, True),
        (ONCE, False),
        (ONCE | {"stalled": True}, True),
        (ONCE | {"dim": 30}, True),
        ({"rounds": (Round(MEND, 10_000),)}, True),
    ],
)
def test_when_a_ladder_is_allowed(changes, allowed):
    assert (policy.most_levels(changed(PLAIN, changes)) > 0) == allowed


@pytest.mark.parametrize("name", DOUBTS)
def test_when_the_evidence_is_only_a_lower_bound(name):
    is_bound = policy.evidence_is_a_bound(changed(PLAIN, DOUBTS[name][0]))
    assert is_bound == ("only a lower bound" in getattr(messages, name))


def test_the_policy_reads_nothing_but_the_status():
    nodes = ast.walk(ast.parse(Path(policy.__file__).read_text()))
    own = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.level]
    assert {node.module or node.names[0].name for node in own} == {"messages", "sizes", "status"}
