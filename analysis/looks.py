"""Whether a cut of the data is a look, and what the looks so far conclude."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..schemas.hypotheses import Hypothesis
from ..schemas.kinds.common import Outcome
from ..schemas.looks import Look, MonitoredContrast
from ..schemas.plan.tables import Plan
from ..schemas.refusal import Problem, Refusal
from ..schemas.results import Results, result_table
from ..schemas.trial import Trial
from ..schemas.wording import count
from ..stats.inference.intervals import significance_level, unit_terms
from ..stats.inference.looks import LEAST_GAIN, Combined, SequentialDesign, combine
from .cautions import TESTS_OF_NO_DIFFERENCE
from .fitted import FittedCohort, FittedModel, Record
from .void_looks import look_to_repeat, standing_looks, void_look_warnings

# Of an earlier look's units, the share that may be gone, or in the other arm, before the labels are doubted.
MOST_UNMATCHED = 0.1
# Combining gains a few per cent. Far more means that two cuts' terms cancel, as after a change of the outcome's unit.
MOST_GAINED = 2.0
# With fewer degrees of freedom than this, z is far enough from normal to deserve a warning.
FEWEST_DEGREES = 30


@dataclass(frozen=True)
class Monitoring:
    """Where a run stands among its study's looks."""

    status: str  # as in the table `monitoring`
    looks: tuple[Look, ...]  # one for each number, up to the run's own if it has one
    gain: float = np.nan
    warnings: tuple[str, ...] = ()
    of_void_looks: tuple[str, ...] = ()  # what every report must say of them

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
    return with_terms(fitted, labels.astype(str).to_numpy()[fitted.cohort.rows], trial.summary.fingerprint)


def with_terms(fitted: FittedModel, labels: np.ndarray, fingerprint: str) -> MonitoredContrast | None:
    """The primary contrast with its terms. `labels` names each patient's randomized unit."""
    cohort, estimator = fitted.cohort, fitted.cohort.outcome.primary
    estimates, variance = fitted.estimates[estimator], fitted.headline(estimator)
    [contrast] = fitted.primary_contrasts(estimator)
    has_terms = variance != "bootstrap" and variance not in estimates.classical
    if not has_terms and (variance == "bootstrap" or not cohort.outcome.traits.independent_increments):
        cure = 'Set inference = "jackknife" for it, or choose another primary estimator.'
        raise Refusal(Problem(f"[looks] cannot use the monitored outcome's {variance} variance. {cure}"))
    inference = fitted.infer(estimator, contrast)
    if not (np.isfinite(inference.estimate) and 0 < inference.se < np.inf):
        return None
    first_patients = np.unique(estimates.units.of_patient, return_index=True)[1]
    return MonitoredContrast(
        fingerprint=fingerprint,
        patients=cohort.arm.size,
        estimate=float(contrast.value(estimates.value)),
        se=inference.se,
        units=labels[first_patients].tolist(),
        arms=tuple(estimates.units.arm.tolist()),
        terms=tuple(unit_terms(estimates, contrast, variance).tolist()) if has_terms else None,
    )


def monitor(
    plan: Plan,
    cut: MonitoredContrast | None,
    taken: Sequence[Look],
    final: bool,
    repeat: bool = False,
    is_void: bool = False,
) -> Monitoring:
    """Take the next look at `cut`, if it is one.

    Args:
        plan: The plan.
        cut: The monitored contrast in this run's data.
        taken: Every look so far in the order of taking, with the void ones and their repeats.
        final: Make it the last look, whatever its information.
        repeat: Judge it against the boundary of the latest void look.
        is_void: The run's own data are void.
    """
    if is_void and repeat:
        raise Refusal(Problem("These data are void themselves. Give --repeat-look with the corrected data."))
    if is_void or cut is None:
        monitoring = Monitoring("void_cut" if is_void else "no_estimate", standing_looks(taken))
    else:
        monitoring = _look_at(plan, cut, taken, final, repeat)
    so_far = [*taken, *filter(None, [monitoring.new_look])]
    return replace(monitoring, of_void_looks=tuple(void_look_warnings(plan.monitored(), so_far)))


def _look_at(plan: Plan, cut: MonitoredContrast, taken: Sequence[Look], final: bool, repeat: bool) -> Monitoring:
    looks = standing_looks(taken)
    for number, look in enumerate(looks, 1):
        if not look.void and _is_same(look.cut, cut):
            return _seen_before(looks, number, final, repeat)
    left_out = tuple(place for place, look in enumerate(taken) if look.void)
    design = _design(plan)
    if repeat:
        number = look_to_repeat(looks, final)
        cuts = _cuts_so_far(looks[: number - 1], cut)
        combined = _combined(cuts)
        test = design.repeat(looks[number - 1].test, combined)
        gain = design.gain([look.test for look in looks[: number - 1]], combined)
        repeated = Look(cut=cut, test=test, repeats=number, left_out=left_out)
        warnings = (*_doubts(plan, cuts, combined), *_since_then(looks, number))
        return Monitoring("new_look", (*looks[: number - 1], repeated), gain, warnings)
    if looks and looks[-1].test.last:
        return Monitoring("after_last_look", looks)
    # A void look keeps its information and its boundary, whatever its repeat has.
    as_spent = [look.test for look in taken if not look.repeats]
    cuts = _cuts_so_far(looks, cut)
    combined = _combined(cuts)
    gain = min(design.gain(as_spent, combined), design.gain([look.test for look in looks], combined))
    next_test = design.test(as_spent, combined, final) if final or gain >= LEAST_GAIN else None
    if next_test is None:
        return Monitoring("too_little_information", looks, gain)
    new_look = Look(cut=cut, test=next_test, left_out=left_out)
    return Monitoring("new_look", (*looks, new_look), gain, _doubts(plan, cuts, combined))


def _cuts_so_far(looks: Sequence[Look], cut: MonitoredContrast) -> dict[int, MonitoredContrast]:
    """By the number of their look. A void look's estimate is never combined with others."""
    earlier = {number: look.cut for number, look in enumerate(looks, 1) if not look.void}
    return earlier | {len(looks) + 1: cut}


def _doubts(plan: Plan, cuts: dict[int, MonitoredContrast], combined: Combined) -> tuple[str, ...]:
    """Warnings, or a refusal, where a cut does not seem to follow from the earlier ones."""
    warnings = tuple(_unmatched(cuts, "clusters" if plan.clustered else "patients"))
    if (gained := combined.information * min(cut.se for cut in cuts.values()) ** 2) > MOST_GAINED:
        raise Refusal(
            Problem(
                f"Combined with the earlier looks, this cut would have {gained:.3g} times the information of any one "
                "cut, which is not credible. Check that the outcome has the same unit and meaning as at those looks."
            )
        )
    return warnings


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
        # `with_terms` allows that only where the estimates have independent increments: Σ_jk = Σ_kk for j < k.
        return Combined(cuts[-1].estimate, cuts[-1].se ** -2)
    units = dict.fromkeys(unit for cut in cuts for unit in cut.units)
    by_unit = [dict(zip(cut.units, cut.terms or (), strict=True)) for cut in cuts]
    terms = np.array([[term_of.get(unit, 0.0) for unit in units] for term_of in by_unit])
    return combine(np.array([cut.estimate for cut in cuts]), terms)


def _unmatched(cuts: dict[int, MonitoredContrast], units: str) -> Iterator[str]:
    """A unit under a new label would pass for a new one, and its information would count twice."""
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
    design = _design(plan)
    is_look = monitoring.status in ("new_look", "same_look")
    conclusions = results.conclusions.copy()
    conclusions.loc[conclusions["outcome"] == outcome.name, "shown"] = is_look and looks[-1].test.crossed
    status = {"outcome": outcome.name, "status": monitoring.status, "gain": monitoring.gain}
    tables = {
        "conclusions": conclusions,
        "looks": result_table("looks", (_row(design, number, look) for number, look in enumerate(looks, 1))),
        "monitoring": result_table("monitoring", [status | {"combined": all(look.cut.terms for look in looks)}]),
    }
    cautions = [*_cautions(results, outcome), *_disagreements(results, outcome, looks[-1])] if is_look else []
    results = _warned(replace(results, **tables), outcome.name, [*monitoring.warnings, *cautions])
    return _warned(results, "", monitoring.of_void_looks)


def with_earlier_cuts(results: Results, plan: Plan, cuts: int) -> Results:
    """With a warning, if the study has had unblinded `cuts` of its data that no boundary allows for."""
    if not cuts:
        return results
    had = f"The study has had {count(cuts, 'earlier unblinded cut')} of its data"
    them = "them" if cuts > 1 else "it"
    if plan.looks:
        return _warned(results, "", [f"{had} before its looks were planned. The boundary does not allow for {them}."])
    unallowed = f"{had}, and this report's p-values and intervals do not allow for {them}."
    return _warned(results, "", [f"{unallowed} Testing a trial repeatedly makes a false positive more likely."])


def _warned(results: Results, outcome: str, messages: Sequence[str]) -> Results:
    added = [{"outcome": outcome, "subgroup": "", "level": "warning", "message": message} for message in messages]
    tables = {"warnings": pd.concat([result_table("warnings", added), results.warnings], ignore_index=True)}
    return replace(results, **tables)


def _cautions(results: Results, outcome: Outcome) -> Iterator[str]:
    if caution := outcome.interim_caution:
        yield caution
    estimates = results.estimates
    primary = estimates[estimates["primary"] & (estimates["outcome"] == outcome.name)].iloc[0]
    if (freedom := primary["df"]) < FEWEST_DEGREES:
        yield (
            f"The boundary takes z to be normal, but its standard error has only {freedom:.0f} degrees of freedom, so "
            "a crossing by chance is more likely than the plan allows."
        )


def _disagreements(results: Results, outcome: Outcome, look: Look) -> Iterator[str]:
    """The root of a conventional test's chi-square is its z. It is a test of no difference, and not of a margin."""
    if outcome.margin:
        return
    wanted = {"outcome": outcome.name, "subgroup": "", "covariate_set": outcome.covariate_sets[0]}
    tests = results.tests[results.tests[list(wanted)].eq(wanted).all(axis=1)].dropna(subset="statistic")
    for test, chi_square in zip(tests["test"], tests["statistic"], strict=True):
        if test in TESTS_OF_NO_DIFFERENCE and (np.sqrt(chi_square) >= look.test.boundary) != look.test.crossed:
            yield (
                f"The {TESTS_OF_NO_DIFFERENCE[test]} test disagrees with the conclusion: its statistic "
                f"{'would not' if look.test.crossed else 'would'} cross this look's boundary. The conclusion rests on "
                "the primary estimate's own z."
            )


def _row(design: SequentialDesign, number: int, look: Look) -> Record:
    low, high = look.test.interval
    row = {"look": number, "patients": look.cut.patients, "ci_low": low, "ci_high": high}
    row |= {"void": look.void, "repeated": bool(look.repeats)}
    return vars(look.test) | row | {"fraction": design.fraction(look.test.information)}
