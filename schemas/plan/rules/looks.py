"""What a plan must be for its `[looks]` to hold the type I error."""

from ...keys import PlanProblem
from ...wording import quote, quote_all, suggest
from ..tables import Plan
from .common import Problems


def looks_rules(plan: Plan) -> Problems:
    if plan.looks is None:
        return
    if plan.data.id is None:
        yield PlanProblem("[looks] follows each patient from cut to cut. Name their identifier in [data] id.", "id")
    name, names = plan.looks.outcome, [outcome.name for outcome in plan.outcomes]
    if name not in names:
        cure = suggest(name, names) or f" The plan has {quote_all(names)}."
        yield PlanProblem(f"[looks] outcome = {quote(name)} is not the name of an outcome.{cure}", "outcomes name")
        return
    monitored = plan.monitored()
    if monitored.traits.model_only and not monitored.traits.independent_increments:
        yield PlanProblem(
            f"[looks] cannot monitor primary = {quote(monitored.primary)}: its estimates need not have independent "
            'increments, and its variance has no term for each patient. Set primary = "ps" for that outcome.',
            "",
        )
    if monitored.inference == "bootstrap":
        yield PlanProblem(
            f'[looks] needs each patient\'s term in the variance of {quote(name)}, and inference = "bootstrap" has '
            'none. Set inference = "auto" for that outcome.',
            "",
        )
    if monitored.multiplicity != "none":
        yield PlanProblem(
            f"[looks] spends the whole significance level on {quote(name)}, so it cannot share that level with a "
            'family. Set multiplicity = "none" for that outcome, and give it its share of the level by confidence.',
            "",
        )
