"""What a kind of outcome supplies to the report. Everything else in this folder, outside `kinds/`, knows no kind."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, TypeVar

from ..schemas.kinds.common import Outcome
from .document import Block, Row
from .text import Text
from .vocabulary import EstimatorWords, VarianceWords

if TYPE_CHECKING:
    from .facts import Facts

Own = TypeVar("Own", bound=Outcome)
# A blind report has only the first three.
Place = Literal["summary", "patients", "missing_data", "methods", "diagnostics", "sensitivity"]


class ScaleWords(NamedTuple):
    name: str  # within a sentence: "difference in means"
    unit: str = ""
    percent: bool = False  # it is printed times 100
    relation: str = ""  # of an arm to the reference, where that is neither "minus" nor a ratio's "relative to"
    proviso: str = ""  # a sentence that must stand beside it, lest it be taken for another measure


class Assumptions(NamedTuple):
    brief: Text  # for the first page
    listed: Sequence[Text] = ()  # for the methods, beyond the random assignment
    remarks: Sequence[Text] = ()  # paragraphs to follow that list
    # What each estimator assumes, by its name, for a table that sets them side by side.
    by_estimator: Sequence[tuple[str, str]] = ()


def _blank(*_: Any) -> str:
    return ""


def _nothing(*_: Any) -> tuple[()]:
    return ()


@dataclass(frozen=True, kw_only=True)
class Presenter(Generic[Own]):
    """A kind's words and displays. A default prints nothing, or only what is true of any outcome."""

    # For each of `Outcome.ESTIMATORS`, in the order in which the methods define them.
    estimators: Mapping[str, EstimatorWords]
    # For each of `Outcome.MEASURES`.
    measure: Callable[[Own, str], ScaleWords]
    # What "was higher with" an arm, in the headline: "the mean".
    subject: Callable[[Own], str]
    # They name no outcome, since the report says once whatever several outcomes share.
    assumptions: Callable[["Facts", Own], Assumptions]
    # The displays that open an outcome's results. `parts.results.primary_tables` makes the usual table.
    primary: Callable[["Facts", Own], Iterable[Block]]

    # Further displays and paragraphs. Those of "sensitivity" follow the outcome's table of estimators.
    blocks: Mapping[Place, Callable[["Facts", Own], Iterable[Block]]] = field(default_factory=dict)
    # Its own variances, and its own account of any shared one.
    variances: Mapping[str, VarianceWords] = field(default_factory=dict)
    # For ard.csv, by the column that holds the statistic.
    stat_labels: Mapping[str, str] = field(default_factory=dict)

    # In place of the count of missing outcomes that ends the headline. In a blind report it is the whole sentence.
    follow_up: Callable[["Facts", Own], Text] = _blank
    # A sentence to follow the headline.
    caveat: Callable[["Facts", Own], Text] = _blank
    # Rows of the first page's table: a label, and a cell for each arm. The first label names the outcome.
    arm_rows: Callable[["Facts", Own], Iterable[Row]] = _nothing

    # Whether each patient has an event or not, so that a subgroup's size is given with its events.
    has_events: Callable[[Own], bool] = lambda outcome: False

    # The estimand's variable, beyond its type, unit and column.
    variable: Callable[["Facts", Own], Iterable[str]] = _nothing
    intercurrent_events: Callable[["Facts", Own], Text] = _blank
    # An estimator's name, where this outcome's analysis calls for another than the usual one.
    estimator_name: Callable[["Facts", Own, str], str] = _blank
    # Pairs of a model and its form: each of `vocabulary.working_models` but the propensity's, and any of its own.
    model_forms: Callable[["Facts", Own], Iterable[tuple[str, str]]] = _nothing
    # Lines of the account of the primary analysis. `parts.methods.model_items` makes those of the working models.
    method_items: Callable[["Facts", Own], Iterable[tuple[str, Text]]] = _nothing
    # To follow "Weights are", where the plan truncates them.
    weight_cap: Callable[[Own], str] = _blank

    # A paragraph on where its estimators come from, unless only comparators are used.
    source: str = ""
    # A sentence on what is estimated where clusters were randomized.
    with_clusters: str = ""
    # The scale of an estimator's difference from the independent check.
    check_scale: str = "on the estimate's own scale"
