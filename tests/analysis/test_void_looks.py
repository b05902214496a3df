"""A look whose data were wrong: it keeps its boundary and its error, and no later estimate draws on it."""

import numpy as np
import pytest
from scipy.stats import norm

from trialflow.analysis import looks as looks_analysis
from trialflow.schemas.looks import MonitoredContrast
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.refusal import Refusal
from trialflow.stats.inference.looks import SingleTest

OUTCOMES = np.random.default_rng(3).normal(size=400)


@pytest.fixture(scope="module", params=[1, 2], ids="edition {}".format)
def plan(request):
    looks = {"outcome": "y", "spending": "pocock", "planned_se": 0.05}
    outcomes = [{"name": "y", "column": "score", "estimators": ["ps"]}]
    data = {"path": "simulated.csv", "id": "id"}
    tables = {"study": {"id": "SIM"}, "treatment": {"column": "arm", "reference": "Placebo"}}
    return build_plan(tables | {"edition": request.param, "outcomes": outcomes, "looks": looks, "data": data}, "plan")


def cut(patients, shift=0.0):
    """A mean of known variance 1, so that I = N, and the best combination of nested cuts is the last alone."""
    estimate, se = OUTCOMES[:patients].mean() + shift, patients**-0.5
    return MonitoredContrast(
        fingerprint=f"{patients} {shift}",
        patients=patients,
        estimate=estimate,
        se=se,
        units=tuple(map(str, range(patients))),
        arms=(0,) * patients,
        terms=(1 / patients,) * patients,
        single_test=SingleTest(2 * norm.sf(abs(estimate) / se), estimate > 0, norm(estimate, se).interval),
    )


def monitor(plan, data, *arguments, **options):
    """A cut has terms only in edition 1."""
    as_fitted = data if plan.edition == 1 else data.model_copy(update={"terms": None})
    return looks_analysis.monitor(plan, as_fitted, *arguments, **options)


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
    assert (unvoided.estimate != pytest.approx(third.estimate)) == (plan.edition == 1)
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
    drawn = ("Look 2 was taken before look 1 was voided, so its estimate draws on the void data.",)
    assert monitor(plan, cut(300), looks, final=False).of_void_looks[1:] == (drawn if plan.edition == 1 else ())


def test_a_look_needs_five_per_cent_of_the_planned_400_patients(plan):
    looks = taken(plan, cut(100))
    assert monitor(plan, cut(119), looks, final=False).status == "too_little_information"
    assert monitor(plan, cut(121), looks, final=False).status == "new_look"


def test_a_repeat_is_not_combined_with_a_look_that_it_adds_little_to(plan):
    looks = voided(taken(plan, cut(100), cut(200, shift=1)), 1)
    corrected = cut(100, shift=0.001).model_copy(update={"terms": (0.0101, *[0.01] * 99)})
    assert monitor(plan, corrected, looks, final=False, repeat=True).new_look.test.estimate == pytest.approx(
        corrected.estimate
    )


def test_a_final_cut_with_less_information_has_bonferronis_boundary_and_a_warning(plan):
    looks = taken(plan, cut(200))
    monitoring = monitor(plan, cut(199), looks, final=True)
    assert monitoring.new_look.test.boundary == pytest.approx(norm.isf(0.025 * (1 - np.log1p((np.e - 1) / 2))))
    assert "boundary is Bonferroni's" in monitoring.warnings[-1]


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
