"""The statistical analysis plan says what the report will, and nothing that only the data could."""

import json
import re
from functools import cache

import pytest

from support.public_data import ROOT
from support.report_text import report_text
from support.reports import EVENT, SCORE, cells
from trialflow.analysis.steps import analyse
from trialflow.intake.assemble import assemble
from trialflow.readers.plan_file import parse_plan
from trialflow.readers.sources import read_sources
from trialflow.rendering.sap import blanks
from trialflow.rendering.sap.document import Origin, keys_to_add, sap_document
from trialflow.rendering.sap.foreseen import Foreseen
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.plan.tables import Bootstrap
from trialflow.schemas.provenance import Standing
from trialflow.schemas.refusal import Refusal
from trialflow.schemas.rows import AccountRow

ORIGIN = Origin("plan.toml", "1f" * 32, Standing(), "2024-03-01T09:00:00+00:00", "0.1.0")
PINNED = sorted((ROOT / "tests/pinned").glob("*.toml"))
CASES = ROOT / "flows/qualification/cases"
OTHERS = [*(ROOT / "examples").rglob("*.toml"), *CASES.rglob("*.toml")]
PLANS = [*PINNED, *sorted(path for path in OTHERS if "scenario" not in path.name)]
# The first trial of each sort that has R's results.
TO_FIT = [min(folder.glob("*/plan.toml")) for folder in sorted(CASES.iterdir()) if any(folder.glob("*/plan.toml"))]
TREATMENT = {"column": "arm", "reference": "Placebo", "arms": ["Placebo", "Active"]}
VISITS = SCORE | {"column": ["y1", "y2"], "visits": [1, 2]}


def plan_of(*outcomes, **tables):
    usual = {"study": {"id": "SIM"}, "data": {"path": "absent.csv", "id": "id"}, "treatment": TREATMENT}
    given = usual | {"covariates": {"numeric": ["age"]}, "outcomes": list(outcomes)} | tables
    return build_plan({key: table for key, table in given.items() if table}, "plan.toml")


def words(plan):
    return " ".join(report_text(sap_document(plan, ORIGIN).sections).split())


def shells_of(plan):
    return {table.key: table for table in sap_document(plan, ORIGIN).sections[-1].displays}


@cache
def plan_at(path):
    return parse_plan(path.read_bytes(), path.name)


def short(path):
    return "/".join(path.with_suffix("").parts[-3:])


@pytest.mark.parametrize("path", PLANS, ids=short)
def test_no_placeholder_number_is_printed(path, monkeypatch):
    before = words(plan_at(path))
    for name, other in {"PATIENTS": 130, "SOME": 57, "ESTIMATE": 3.7, "SPREAD": 0.31}.items():
        monkeypatch.setattr(blanks, name, other)
    assert words(plan_at(path)) == before
    assert "xx.x" in before and not re.search(r"\b(NE|nan)\b", before)


@pytest.mark.parametrize("path", [*TO_FIT, ROOT / "tests/pinned/edition-2.toml"], ids=short)
def test_each_model_is_foreseen_as_it_is_fitted(path):
    plan = plan_at(path).model_copy(update={"bootstrap": Bootstrap(replicates=0)})
    fitted = analyse(assemble(plan, read_sources(plan, path.parent)), plan).accounts
    compared = fitted.query("subgroup == '' and covariate_set == 'mim'").to_dict("records")
    foreseen = Foreseen(plan).rows(AccountRow, covariate_set="mim")
    assert {(row["outcome"], row["estimator"]) for row in compared} == set(foreseen.by("outcome", "estimator")) != set()
    for account in compared:
        planned = foreseen.one(**{key: account[key] for key in ("outcome", "covariate_set", "estimator")})
        for key in ("variance", "within_variance"):
            assert account["fallback"] or account[key] == getattr(planned, key).replace("automatic", "jackknife")
        assert account["weighting"] in (planned.weighting, "")
        assert account["conditional"] == planned.conditional
        assert account["strata"] in (planned.strata, "" if planned.strata == "variance" else planned.strata)
        covariates = [name.partition(" (if its levels")[0] for name in json.loads(planned.adjusted_for)]
        assert json.loads(account["adjusted_for"]) == covariates


@pytest.mark.parametrize("name", ["three-arms", "time-to-event", "ordinal", "visits", "imputed", "looks"])
def test_the_shells_and_the_methods_are_the_pinned_reports(name):
    path = ROOT / f"tests/pinned/{name}.toml"
    report = path.with_suffix(".txt").read_text(encoding="utf-8")
    titles = re.findall(r"(?m)^Table \S+ (.*)", report)
    shells = shells_of(plan_at(path)).values()
    assert len(shells) > 1 and [shell.title for shell in shells if shell.title not in titles] == []
    sentences = re.findall(r"(?m)^(?:Hypothesis|Why it is primary|Test|Delta|Weights): .*", report)
    sap = words(plan_at(path))
    assert sentences and [sentence for sentence in sentences if sentence not in sap] == []


def test_a_shell_has_the_plans_number_title_and_footnote():
    control = {"number": "14-2.01", "title": "The main result", "footnotes": ["Agreed with the sponsor."]}
    shells = shells_of(plan_of(SCORE, report={"displays": {"analysis-score": control, "baseline": {"show": False}}}))
    main = shells["analysis-score"]
    assert (main.number, main.title, main.notes[-1]) == ("14-2.01", "The main result", "Agreed with the sponsor.")
    assert cells(main)[-3:] == [
        ["Estimate (SE)", "Reference", "xx.x (xx.x)"],
        ["95% CI", "", "xx.x to xx.x"],
        ["p-value", "", "x.xxx"],
    ]
    assert "baseline" not in shells and shells["estimators-score"].number == "S.1"


def test_a_shell_keeps_the_plans_own_numbers_and_draws_no_conclusion():
    graph = {"H1": {"outcome": "score", "weight": 0.8, "passes": {"H2": 1}}, "H2": {"outcome": "event", "weight": 0.2}}
    table = shells_of(plan_of(SCORE | {"better": "higher", "margin": 1.5}, EVENT, hypotheses=graph))["hypotheses"]
    assert cells(table)[1] == ["At most −1.5", "xx.x (xx.x to xx.x)", "0.04", *["x.xxx"] * 3, "[Conclusion]"]


STRATIFIED = {"treatment": TREATMENT | {"strata": ["site"]}}
LOOKS = {"outcome": "score", "spending": "pocock", "planned_se": 0.6, "futility_below": 0.1}


@pytest.mark.parametrize(
    ("outcome", "tables", "rule"),
    [
        (SCORE, {}, "it is the jackknife with up to 2,000 patients, and the sandwich with more"),
        (SCORE, {"edition": 2, **STRATIFIED}, "age and site (if its levels average at least 20 patients)"),
        (SCORE, STRATIFIED, "takes no reduction in an analysis where some stratum has fewer than 5 in an arm"),
        (SCORE, {"edition": 2}, "levels of fewer than 10 patients are pooled"),
        (SCORE, {"looks": LOOKS}, "futility is advised at an interim look whose conditional power is below 10%"),
        (SCORE | {"tipping_point": True}, {}, "The tipping point is the shift of the compared arm nearest to zero"),
        (SCORE, {}, "Fully observed covariates: age, less any that some patient lacks."),
        (SCORE | {"covariate_sets": ["fully_observed"]}, {}, "Covariates: age, less any that some patient lacks."),
        (EVENT, {}, "a score test takes its place"),
        (EVENT | {"primary": "log_binomial"}, {}, "Poisson regression with a robust variance takes its place"),
        (VISITS | {"primary": "mmrm"}, {}, "order of fallback is unstructured, then Toeplitz, then compound symmetry"),
        (SCORE | {"imputations": 5, "auxiliary": ["early"]}, {}, "or, if the pattern of missing values is monotone"),
    ],
)
def test_what_the_data_decide_is_stated_as_a_rule(outcome, tables, rule):
    said = words(plan_of(outcome, **tables))
    assert rule in said
    assert not re.search("No outcome is missing|since no outcome|could not be fitted|were rejected|does not add", said)


def test_a_key_that_a_shell_needs_is_named():
    unlisted = {"column": "arm", "reference": "Placebo"}
    plan = plan_of(SCORE, treatment=unlisted, covariates={"categorical": ["sex"]})
    arms, levels = keys_to_add(plan)
    assert arms.startswith("Add arms under [treatment].") and levels.startswith("Add levels under [variables.sex].")
    assert arms in words(plan) and "[Other arm]" in str(shells_of(plan)["baseline"].columns[2].heading)
    assert keys_to_add(plan_of(SCORE)) == []


def test_a_factorial_trial_has_its_cells_and_main_effects():
    factors = {"column": ["aspirin", "heparin"], "reference": ["No", "No"]}
    levels = {"levels": ["Yes", "No"]}
    plan = plan_of(SCORE, treatment=factors, variables={"aspirin": levels, "heparin": levels})
    headings = [row[0] for row in cells(shells_of(plan)["comparisons-score"]) if len(row) == 1]
    assert headings == [
        "aspirin=Yes (N=xx) against aspirin=No (N=xx)",
        "heparin=Yes (N=xx) against heparin=No (N=xx)",
        "Interaction of aspirin and heparin",
    ]
    with pytest.raises(Refusal, match=r"Add levels under \[variables.heparin\]"):
        words(plan_of(SCORE | {"comparisons": ["heparin=Yes"]}, treatment=factors, variables={"aspirin": levels}))


def test_a_population_of_some_arms_has_only_their_comparisons():
    treatment = TREATMENT | {"arms": ["Placebo", "Low", "High"]}
    populations = {"two": {"where": {"arm": {"other_than": ["Low"]}}}}
    shells = shells_of(plan_of(SCORE | {"population": "two"}, treatment=treatment, populations=populations))
    columns = shells["analysis-score"].columns
    assert [str(column.heading) for column in columns] == [
        "",
        "Placebo\n(N=xx)",
        "High\n(N=xx)",
    ]


def test_a_blind_plan_describes_the_final_analysis_if_it_has_arms():
    assert "analysis-score" in shells_of(plan_of(SCORE, report={"blind": True}))
    pooled = plan_of(SCORE, report={"blind": True}, treatment=None)
    assert list(shells_of(pooled)) == ["baseline"] and keys_to_add(pooled)[0].startswith("Add [treatment]")


def test_a_plan_with_no_outcome_has_its_tables_harms_and_listings():
    harms = {"path": "ae.csv", "term": "TERM", "grade": "GRADE", "grades": [1, 2], "at_least_percent": 60}
    shift = {"path": "lab.csv", "across": "BASE", "categorical": ["WORST"], "number": "14.3.5"}
    listings = {"deaths": {"columns": ["died"], "title": "Deaths"}}
    plan = plan_of(harms=harms, tables={"shift": shift}, listings=listings, variables={"WORST": {"levels": ["L", "H"]}})
    shells = shells_of(plan)
    assert list(shells) == ["baseline", "harms", "harms_terms", "harms_grades", "table-shift"]
    assert shells["table-shift"].number == "14.3.5" and [row[0] for row in cells(shells["table-shift"])] == list("nLH")
    assert "Listing: Deaths" in words(plan) and "affect at least 60% of an arm" in words(plan)


def test_no_identifier_that_the_plan_lists_is_printed():
    listed = {"id": {"other_than": ["SECRET-1", "SECRET-2"]}}
    join = {"path": "more.csv", "columns": {"copy": "id", "age": "AGE"}, "where": listed}
    plan = plan_of(
        SCORE,
        data={"path": "a.csv", "id": "id", "where": listed, "join": [join], "missing_values": {"id": ["SECRET-3"]}},
        treatment=TREATMENT | {"cluster": "ward"},
        variables={"ward": {"levels": ["SECRET-4", "SECRET-5"], "merge": {"SECRET-4": ["SECRET-6"]}}},
        populations={"most": {"where": listed | {"ward": "SECRET-4", "copy": "SECRET-7"}}},
        events={"rescue": {"where": {"ID": "SECRET-8"}}},
        harms={"path": "ae.csv", "term": "TERM", "where": listed, "kinds": {"Theirs": listed}},
        tables={"lab": {"path": "lab.csv", "numeric": ["VALUE"], "where": listed}},
        listings={"rows": {"columns": ["age"], "where": listed}},
    )
    assert "SECRET" not in words(plan) and "the patient is not among 2 listed identifiers" in words(plan)


EVENTS = {"name": "death", "column": "days", "type": "time_to_event", "status": "status", "event": 1}
CODED = {"column": "TRT01PN", "reference": 0, "arms": [0, 1], "labels": {"0": "Placebo", "1": "Active"}}
LONG = {"path": "a.xlsx", "id": "id", "visit": "AVISIT", "sheet": "Final"}


@pytest.mark.parametrize(
    ("outcome", "tables", "said"),
    [
        (SCORE, {"treatment": CODED}, 'TRT01PN | The arm as randomized, in which "0" is “Placebo” and "1" is “Active”'),
        (SCORE, {"covariates": {"numeric": ["X1"], "labels": {"X1": "Age"}}}, "Age (X1) | A numeric covariate."),
        (SCORE | {"visits": [1, 2]}, {"data": LONG}, "AVISIT | The visit of each row of a.xlsx (sheet Final)."),
        (EVENT | {"no_event": "Alive"}, {}, "no event: Alive"),
        (EVENT | {"event": "Y", "no_event": ["N", ""]}, {}, "event: Y; no event: N or blank"),
        (EVENTS | {"no_event": [0, 2]}, {}, "censored: status is 0 or 2"),
    ],
)
def test_a_key_that_says_how_the_data_are_coded_is_stated(outcome, tables, said):
    assert said in words(plan_of(outcome, **tables))


@pytest.mark.parametrize(
    ("variable", "arms"),
    [
        ({"levels": ["Placebo", "Low", "High"]}, "Placebo (the reference); Low; High Randomized"),
        ({"labels": {"L": "Low", "H": "High"}}, "Placebo (the reference); Low; High Randomized"),
        ({"merge": {"Active": ["Low", "High"]}}, "Placebo (the reference); Active Randomized"),
    ],
)
def test_the_arms_that_the_dictionary_names_are_foreseen(variable, arms):
    plan = plan_of(SCORE, treatment={"column": "arm", "reference": "Placebo"}, variables={"arm": variable})
    assert arms in words(plan) and "propensity" not in keys_to_add(plan)[0]
