"""A look whose data were wrong: it keeps its boundary and its error, and no later estimate draws on it."""

import numpy as np
import pytest

from support.reports import Report, simulated
from trialflow.analysis.looks import monitor
from trialflow.schemas.looks import MonitoredContrast
from trialflow.schemas.refusal import Refusal

OUTCOMES = np.random.default_rng(3).normal(size=400)


@pytest.fixture(scope="module")
def plan():
    looks = {"outcome": "y", "spending": "pocock", "planned_se": 0.05}
    outcomes = [{"name": "y", "column": "score", "estimators": ["ps"]}]
    data = {"path": "simulated.csv", "id": "id"}
    return Report(simulated({"Placebo": 10, "Drug": 10}), outcomes=outcomes, looks=looks, data=data).plan


def cut(patients, shift=0.0):
    """A mean of known variance 1, so that I = N, and the best combination of nested cuts is the last alone."""
    return MonitoredContrast(
        fingerprint=f"{patients} {shift}",
        patients=patients,
        estimate=OUTCOMES[:patients].mean() + shift,
        se=patients**-0.5,
        units=tuple(map(str, range(patients))),
        arms=(0,) * patients,
        terms=(1 / patients,) * patients,
    )


def taken(plan, *cuts):
    looks = []
    for each in cuts:
        looks.append(monitor(plan, each, looks, final=False).new_look)
    return looks


def voided(looks, place):
    return [look.model_copy(update={"void": True}) if at == place else look for at, look in enumerate(looks)]


def test_the_corrected_cut_is_judged_against_the_same_boundary_and_both_results_are_given(plan):
    looks = voided(taken(plan, cut(100), cut(200, shift=1)), 1)
    monitoring = monitor(plan, cut(210), looks, final=False, repeat=True)
    wrong, right = looks[1].test, monitoring.new_look.test
    assert (len(monitoring.looks), right.boundary, right.spent) == (2, wrong.boundary, wrong.spent)
    assert right.z == pytest.approx(OUTCOMES[:210].sum() / np.sqrt(210))
    assert (wrong.crossed, right.crossed) == (True, False)
    [said] = monitoring.of_void_looks
    assert f"(z={wrong.z:.2f}, crossed), and the corrected data gave an estimate of {right.estimate:.3g}" in said


@pytest.mark.parametrize("repeated", [False, True])
def test_later_boundaries_are_as_if_nothing_were_void_and_later_estimates_owe_it_nothing(plan, repeated):
    wrong = cut(200, shift=1).model_copy(update={"terms": tuple(np.linspace(0, 0.009, 200))})
    looks = voided(taken(plan, cut(100), wrong), 1)
    unvoided = monitor(plan, cut(300), taken(plan, cut(100), wrong), final=False).new_look.test
    if repeated:
        looks.append(monitor(plan, cut(210), looks, final=False, repeat=True).new_look)
    monitoring = monitor(plan, cut(300), looks, final=False)
    third = monitoring.new_look.test
    assert (third.estimate, third.information) == pytest.approx((OUTCOMES[:300].mean(), 300))
    assert unvoided.estimate != pytest.approx(third.estimate)
    with_its_information = [looks[0], looks[1].model_copy(update={"void": False, "cut": cut(200)})]
    assert third.boundary == pytest.approx(monitor(plan, cut(300), with_its_information, False).new_look.test.boundary)
    assert [text.split(",")[0] for text in monitoring.of_void_looks] == [
        f"Look 2 {'was repeated' if repeated else 'is void'}"
    ]


def test_corrected_data_are_no_new_look_and_nor_is_a_cut_that_adds_little_to_their_repeat(plan):
    looks = voided(taken(plan, cut(100, shift=1)), 0)
    assert monitor(plan, cut(100), looks, final=False).status == "too_little_information"
    looks.append(monitor(plan, cut(200), looks, final=False, repeat=True).new_look)
    assert monitor(plan, cut(205), looks, final=False).status == "too_little_information"
    assert monitor(plan, cut(200), looks, final=False, repeat=True).status == "same_look"
    assert monitor(plan, cut(300), looks, final=False, is_void=True).status == "void_cut"


def test_a_look_that_had_drawn_on_the_void_data_is_named(plan):
    looks = voided(taken(plan, cut(100, shift=1), cut(200)), 0)
    assert monitor(plan, cut(300), looks, final=False).of_void_looks[1:] == (
        "Look 2 was taken before look 1 was voided, so its estimate draws on the void data.",
    )


def test_a_repeat_that_would_move_a_boundary_or_use_a_look_twice_is_refused(plan):
    looks = taken(plan, cut(100), cut(200))
    for data, earlier, options, cause in [
        (cut(210), looks, {}, "void it first"),
        (cut(100), voided(looks, 1), {}, "were look 1"),
        (cut(210), voided(looks, 1), {"final": True}, "keeps its boundary"),
        (cut(200), voided(looks, 1), {"is_void": True}, "void themselves"),
    ]:
        with pytest.raises(Refusal, match=cause):
            monitor(plan, data, earlier, **{"final": False, "repeat": True} | options)
