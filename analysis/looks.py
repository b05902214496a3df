"""Whether a cut of the data is a look, and what the looks so far conclude."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..schemas.hypotheses import Hypothesis
from ..schemas.looks import Look, LookRow, MonitoredContrast, is_combined, towards_benefit
from ..schemas.plan.tables import Plan
from ..schemas.refusal import Problem, Refusal
from ..schemas.results import Results, result_table
from ..schemas.trial import Trial
from ..schemas.wording import count
from ..stats.inference.intervals import Estimates, infer, significance_level, unit_terms
from ..stats.inference.looks import (
    LEAST_GAIN,
    Combined,
    LookTest,
    SequentialDesign,
    SingleTest,
    combine,
    conditional_power,
)
from ..stats.inference.measures import Comparison, Contrast
from ..stats.named_tests.statistics import log_rank_information
from .cautions.looks import (
    monitored_key,
    of_conventional_tests,
    of_estimate,
    of_little_information,
    reversal_by_edition_2,
)
from .cohorts import Cohort
from .fitted import FittedCohort, FittedModel
from .named_tests import named_test, two_groups
from .void_looks import look_to_repeat, looks_as_spent, standing_looks, void_look_warnings

# Of an earlier look's units, the share that may be gone, or in the other arm, before the labels are doubted.
MOST_UNMATCHED = 0.1
# Combining gains a few per cent. Far more means that two cuts' terms cancel, as after a change of the outcome's unit.
MOST_GAINED = 2.0
_ONLY_COMPARISON = Comparison.between(1, 0)


@dataclass(frozen=True)
class Monitoring:
    """Where a run stands among its study's looks."""

    status: str  # as in the table `monitoring`
    looks: tuple[Look, ...]  # one for each number, up to the run's own if it has one
    gain: float = np.nan
    warnings: tuple[str, ...] = ()
    of_void_looks: tuple[str, ...] = ()  # what every report must say of them
    secure: bool = True  # false where edition 2's rule would conclude otherwise
    as_spent: tuple[LookTest, ...] = ()  # the first under each number, from which later boundaries follow

    @property
    def is_look(self) -> bool:
        return self.status in ("new_look", "same_look")

    @property
    def new_look(self) -> Look | None:
        return self.looks[-1] if self.status == "new_look" else None


def monitored_contrast(trial: Trial, plan: Plan, fits: Sequence[FittedCohort]) -> MonitoredContrast | None:
    """The contrast that `[looks]` monitors, if the plan has one and it can be estimated."""
    if not plan.takes_looks:
        return None
    whole = {"outcome": plan.monitored().name, "subgroup": ""}
    fitted = next(result for result in fits if result.cohort.key == whole).primary
    labels = trial.ids if trial.cluster is None else trial.cluster
    assert labels is not None
    planned = fitted.cohort.arms.planned
    [comparison] = (key for key in planned if planned[key].compared == trial.summary.monitored)
    return contrast_of(fitted, labels.astype(str).to_numpy()[fitted.cohort.rows], trial.summary.fingerprint, comparison)


def contrast_of(
    fitted: FittedModel, labels: np.ndarray, fingerprint: str, comparison: Comparison = _ONLY_COMPARISON
) -> MonitoredContrast | None:
    """The primary contrast, with its terms if it is to be combined. `labels` names each patient's randomized unit."""
    cohort, estimator = fitted.cohort, fitted.cohort.outcome.primary
    source, contrast = fitted.source(fitted.primary_contrast(estimator, comparison))
    estimates, variance = source.estimates[estimator], fitted.headline(estimator)
    if source is not fitted:
        labels = labels[np.isin(cohort.arm, comparison.arms)]
    combines = is_combined(cohort.outcome)
    has_terms = combines and variance not in estimates.classical
    if variance == "bootstrap" or (combines and not has_terms and not cohort.outcome.traits.independent_increments):
        cure = 'Set inference = "jackknife" for it, or choose another primary estimator.'
        raise Refusal(Problem(f"[looks] cannot use the monitored outcome's {variance} variance. {cure}"))
    null = Hypothesis.of(cohort.outcome).boundary
    inference = infer(estimates, contrast, variance, cohort.outcome.confidence, null)
    theta = float(contrast.value(estimates.value))
    if not (np.isfinite(inference.estimate) and np.isfinite(theta) and 0 < inference.se < np.inf):
        return None
    cut = MonitoredContrast(
        fingerprint=fingerprint,
        patients=cohort.arm.size,
        estimate=theta,
        se=inference.se,
        units=labels[estimates.units.first_patients].tolist(),
        arms=tuple(estimates.units.arm.tolist()),
        terms=tuple(unit_terms(estimates, contrast, variance).tolist()) if has_terms else None,
        single_test=SingleTest(
            inference.p_value, inference.estimate > null, partial(_limits, estimates, contrast, variance)
        ),
    )
    return _by_log_rank(cut, cohort, comparison) if cohort.outcome.test else cut


def _by_log_rank(cut: MonitoredContrast, cohort: Cohort, comparison: Comparison) -> MonitoredContrast | None:
    """The test gives the look its z and its information. The estimate and its limits stay the primary estimator's."""
    z, p_value = named_test(cohort, comparison)
    if np.isnan(z):
        return None
    assert cut.single_test is not None
    se = log_rank_information(two_groups(cohort, comparison)) ** -0.5
    return cut.model_copy(update={"se": se, "single_test": SingleTest(p_value, z > 0, cut.single_test.limits)})


def _limits(estimates: Estimates, contrast: Contrast, variance: str, confidence: float) -> tuple[float, float]:
    interval = infer(estimates, contrast, variance, confidence)
    # At a strict level, a ratio's lower limit may be 0.
    with np.errstate(divide="ignore"):
        return contrast.measure.to_theta(interval.ci_low), contrast.measure.to_theta(interval.ci_high)


def monitor(
    plan: Plan,
    cut: MonitoredContrast | None,
    taken: Sequence[Look],
    final: bool,
    repeat: bool = False,
    is_void: bool = False,
    as_taken: Look | None = None,
) -> Monitoring:
    """Take the next look at `cut`, if it is one.

    Args:
        plan: The plan.
        cut: The monitored contrast in this run's data.
        taken: Every look so far in the order of taking, with the void ones and their repeats.
        final: Make it the last look, whatever its information.
        repeat: Judge it against the boundary of the latest void look.
        is_void: The run's own data are void.
        as_taken: In a replay, the look that the run took. An earlier release may have taken one that adds too little.
    """
    if is_void and repeat:
        raise Refusal(Problem("These data are void themselves. Give --repeat-look with the corrected data."))
    if is_void or cut is None:
        monitoring = Monitoring("void_cut" if is_void else "no_estimate", standing_looks(taken))
    else:
        monitoring = _look_at(plan, cut, taken, final, repeat, as_taken)
        if monitoring.is_look:
            monitoring = _with_cautions(plan, cut, taken, monitoring)
    so_far = [*taken, *filter(None, [monitoring.new_look])]
    as_spent = tuple(look.test for look in looks_as_spent(so_far))
    return replace(monitoring, of_void_looks=tuple(void_look_warnings(plan.monitored(), so_far)), as_spent=as_spent)


def _look_at(
    plan: Plan, cut: MonitoredContrast, taken: Sequence[Look], final: bool, repeat: bool, as_taken: Look | None
) -> Monitoring:
    looks = standing_looks(taken)
    for number, look in enumerate(looks, 1):
        if not look.void and _is_same(look.cut, cut):
            return _seen_before(looks, number, final, repeat)
    if not repeat and looks and looks[-1].test.last:
        return Monitoring("after_last_look", looks)
    design = _design(plan)
    repeats = look_to_repeat(looks, final) if repeat else 0
    before = looks[: repeats - 1] if repeat else looks
    as_spent = looks_as_spent(taken)
    to_exceed = before[-1:] if repeat else [*before[-1:], *as_spent[-1:]]

    cuts = _cuts_so_far(before, cut)
    _refuse_incredible(cuts)
    too_alike = as_taken.too_alike if as_taken else _too_alike(design, cuts)
    combined = _combined({number: cuts[number] for number in cuts if number not in too_alike})
    gain = design.gain([look.test.information for look in to_exceed], combined.information)
    own_gain = design.gain([look.cut.alone.information for look in to_exceed], cut.alone.information)

    if repeat:
        test = design.repeat(looks[repeats - 1].test, combined)
    elif final or as_taken or min(gain, own_gain) >= LEAST_GAIN:
        test = design.test([look.test for look in as_spent], combined, final)
    else:
        return Monitoring("too_little_information", looks, min(gain, own_gain))
    if not is_combined(plan.monitored()):
        assert cut.single_test is not None
        test = design.by_single_test(test, cut.single_test)
    left_out = tuple(place for place, look in enumerate(taken) if look.void)
    new_look = Look(cut=cut, test=test, repeats=repeats, left_out=left_out, too_alike=too_alike)
    warnings = (*_unmatched(cuts, "clusters" if plan.clustered else "patients"), *_since_then(looks, len(before) + 1))
    return Monitoring("new_look", (*before, new_look), gain, warnings)


def _cuts_so_far(looks: Sequence[Look], cut: MonitoredContrast) -> dict[int, MonitoredContrast]:
    """By the number of their look. A void look's estimate is never combined with others."""
    earlier = {number: look.cut for number, look in enumerate(looks, 1) if not look.void}
    return earlier | {len(looks) + 1: cut}


def _too_alike(design: SequentialDesign, cuts: dict[int, MonitoredContrast]) -> tuple[int, ...]:
    """The looks to which the latest cut adds too little to be combined with them.

    Two such cuts are almost collinear, and take large weights of opposite sign that magnify any corrected cell.
    """
    *earlier, latest = cuts
    if cuts[latest].terms is None:
        return ()
    gains = {number: cuts[latest].alone.information - cuts[number].alone.information for number in earlier}
    return tuple(number for number in earlier if design.fraction(gains[number]) < LEAST_GAIN)


def _refuse_incredible(cuts: dict[int, MonitoredContrast]) -> None:
    if (gained := _combined(cuts).information * min(cut.se for cut in cuts.values()) ** 2) > MOST_GAINED:
        raise Refusal(
            Problem(
                f"Combined with the earlier looks, this cut would have {gained:.3g} times the information of any one "
                "cut, which is not credible. Check that the outcome has the same unit and meaning as at those looks."
            )
        )


def _with_cautions(plan: Plan, cut: MonitoredContrast, taken: Sequence[Look], monitoring: Monitoring) -> Monitoring:
    """With the warnings that follow from all the looks up to the run's own."""
    look = monitoring.looks[-1]
    as_spent = looks_as_spent([*taken, *filter(None, [monitoring.new_look])])[: len(monitoring.looks)]
    reversal = ""
    if is_combined(plan.monitored()):
        assert cut.single_test is not None
        reversal = reversal_by_edition_2(_design(plan), as_spent, cut.single_test.z, look.test.crossed)
    warnings = (*filter(None, [reversal]), *monitoring.warnings, *of_little_information(look, as_spent))
    return replace(monitoring, warnings=warnings, secure=not reversal)


def _design(plan: Plan) -> SequentialDesign:
    outcome = plan.monitored()
    assert plan.looks is not None
    hypothesis = Hypothesis.of(outcome)
    one_sided_level = significance_level(outcome.confidence) / 2
    design = SequentialDesign(plan.looks.spending, one_sided_level, plan.looks.planned_se)
    return replace(design, null=outcome.measure.to_theta(hypothesis.boundary), side=hypothesis.side)


def _is_same(before: MonitoredContrast, now: MonitoredContrast) -> bool:
    """The fingerprint also covers other outcomes' columns, and a change in those alone makes no new look."""
    if before.fingerprint == now.fingerprint:
        return True
    numbers = [(cut.estimate, cut.se, *(cut.terms or ())) for cut in (before, now)]
    if before.units != now.units or len(numbers[0]) != len(numbers[1]):
        return False
    return bool(np.allclose(numbers[0], numbers[1], rtol=0, atol=1e-9 * now.se))


def _seen_before(looks: tuple[Look, ...], number: int, final: bool, repeat: bool) -> Monitoring:
    if repeat and not looks[number - 1].repeats:
        raise Refusal(
            Problem(f"These data were look {number}, so they cannot repeat another. Leave out --repeat-look.")
        )
    if final and not looks[number - 1].test.last:
        raise Refusal(
            Problem(
                f"These data were look {number}, and a boundary that has been used cannot change, so --final cannot "
                "make them the last look. Run them without --final, or give --final with the next cut."
            )
        )
    return Monitoring("same_look", looks[:number], warnings=_since_then(looks, number))


def _since_then(looks: Sequence[Look], number: int) -> tuple[str, ...]:
    later = f"These are the data of look {number}. The study has since reached look {len(looks)}, which is left out."
    return (later,) if number < len(looks) else ()


def _combined(by_look: dict[int, MonitoredContrast]) -> Combined:
    cuts = list(by_look.values())
    if any(cut.terms is None for cut in cuts):
        # The estimates are taken to have independent increments: Σ_jk = Σ_kk for j < k.
        return cuts[-1].alone
    units = dict.fromkeys(unit for cut in cuts for unit in cut.units)
    by_unit = [dict(zip(cut.units, cut.terms or (), strict=True)) for cut in cuts]
    terms = np.array([[term_of.get(unit, 0.0) for unit in units] for term_of in by_unit])
    return combine(np.array([cut.estimate for cut in cuts]), terms)


def _unmatched(cuts: dict[int, MonitoredContrast], units: str) -> Iterator[str]:
    """The boundary takes each cut to hold the one before. In a combination, a relabelled unit would count twice."""
    if len(cuts) < 2:
        return
    *_, last, this = cuts
    before, now = (set(zip(cuts[number].units, cuts[number].arms, strict=True)) for number in (last, this))
    gone = len(before - now)
    lacks = f"Of the {len(before):,} {units} of look {last}, this cut lacks {gone:,} or has them in the other arm."
    if gone > max(MOST_UNMATCHED * len(before), 1):
        cure = f"A cut must hold all {units} so far, with the same identifiers. Keep those who left, with no outcome."
        raise Refusal(Problem(f"{lacks} {cure}"))
    if gone:
        yield f"{lacks} What they gave to the earlier looks stands."


def with_looks(results: Results, plan: Plan, monitoring: Monitoring) -> Results:
    """The results with the two tables of looks, and with the monitored conclusion decided by the boundary."""
    outcome, looks = plan.monitored(), monitoring.looks
    rows = (look_row(plan, monitoring, number) for number in range(1, len(looks) + 1))
    conclusions = results.conclusions.copy()
    key = monitored_key(results, outcome)
    monitored = conclusions[list(key)].eq(key).all(axis=1)
    conclusions.loc[monitored, "shown"] = monitoring.is_look and looks[-1].test.crossed
    if not monitoring.secure:
        conclusions.loc[monitored, "secure"] = False
    combined = plan.edition == 1 and all(look.cut.terms for look in looks)
    status = {"outcome": outcome.name, "status": monitoring.status, "gain": monitoring.gain}
    tables = {
        "conclusions": conclusions,
        "looks": result_table("looks", map(vars, rows)),
        "monitoring": result_table("monitoring", [status | {"combined": combined}]),
    }
    warnings = list(monitoring.warnings)
    if monitoring.is_look:
        warnings += [*of_estimate(results, outcome), *of_conventional_tests(results, outcome, looks[-1])]
    results = _warned(replace(results, **tables), outcome.name, warnings)
    return _warned(results, "", monitoring.of_void_looks)


def with_earlier_cuts(results: Results, plan: Plan, cuts: int) -> Results:
    """With a warning, if the study has had unblinded `cuts` of its data that no boundary allows for."""
    if not cuts:
        return results
    had = f"The study has had {count(cuts, 'earlier unblinded cut')} of its data"
    them = "them" if cuts > 1 else "it"
    if plan.looks:
        return _warned(results, "", [f"{had} before its looks were planned. The boundary does not allow for {them}."])
    if not plan.outcomes:
        return _warned(results, "", [f"{had}."])
    unallowed = f"{had}, and this report's p-values and intervals do not allow for {them}."
    return _warned(results, "", [f"{unallowed} Testing a trial repeatedly makes a false positive more likely."])


def _warned(results: Results, outcome: str, messages: Sequence[str]) -> Results:
    added = [{"outcome": outcome, "subgroup": "", "level": "warning", "message": message} for message in messages]
    tables = {"warnings": pd.concat([result_table("warnings", added), results.warnings], ignore_index=True)}
    return replace(results, **tables)


def look_row(plan: Plan, monitoring: Monitoring, number: int) -> LookRow:
    """It rests on that look and the earlier ones alone, so no later look changes it."""
    design, look = _design(plan), monitoring.looks[number - 1]
    test, fraction = look.test, design.fraction(look.test.information)
    power = np.nan
    # The repeat of an interim look may have all the planned information, and yet is not the last.
    if not (test.last or design.is_full(test.information)):
        z = towards_benefit(plan.monitored(), test.z)
        power = conditional_power(z, fraction, design.last_boundary(monitoring.as_spent[:number]))
    low, high = test.interval
    return LookRow(
        look=number,
        patients=look.cut.patients,
        estimate=test.estimate,
        information=test.information,
        z=test.z,
        boundary=test.boundary,
        ci_low=low,
        ci_high=high,
        crossed=test.crossed,
        fraction=fraction,
        last=test.last,
        void=look.void,
        repeated=bool(look.repeats),
        conditional_power=power,
    )
