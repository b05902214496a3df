"""The keys of the kinds of outcome that weight by the probability of being observed."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ..keys import NUMBER
from .common import Outcome

MissingnessForm = Literal["interacted", "additive", "covariates"]


class WeightedOutcome(Outcome):
    INHERITED: ClassVar[tuple[str, ...]] = ("missingness_model", "missingness_covariates", "truncate_weights")
    COVARIATE_KEYS = ("missingness_covariates",)

    missingness_model: MissingnessForm = "interacted"
    missingness_covariates: tuple[str, ...] | None = None
    truncate_weights: Annotated[float, Field(gt=1), NUMBER] | None = None

    @property
    def other_covariates(self) -> dict[str, tuple[str, ...]]:
        return {} if self.missingness_covariates is None else {"missingness": self.missingness_covariates}

    def unused_keys(self) -> dict[str, str]:
        weighted = [self.ESTIMATORS[name] for name in self.estimators if self.ESTIMATORS[name].weights_for_missingness]
        unused = {}
        if not weighted:
            unused["truncate_weights"] = "is weighted"
        if not weighted and self.missingness_model != "interacted":
            unused["missingness_model"] = "weights by the chance of an observed outcome"
        if all(each.complete_covariates for each in weighted):
            unused["missingness_covariates"] = "uses them"
        return unused
