"""Which patients died, as far as the labels of `[disposition]` say."""

import re

import numpy as np

from ...schemas.trial import Trial
from ...schemas.wording import fold
from ...stats.arrays import Flags

_DEATH = (
    r"(deaths?|died|dead|deceased|fatal|fatality|mortality|lethal|passed away|exitus"
    r"|décès|deces|décédée?|tod|verstorben|gestorben|overleden|muerte|fallecid[oa]|fallecimiento|óbito|decesso|morte)"
)
_SOMEONE_ELSE = (
    r"(spouse|partner|husband|wife|family|relative|parent|mother|father|friend|caregiver|carer"
    r"|investigator|fetal|foetal|fetus|foetus)"
)
# "Non-cardiac death" and "death not related to treatment" are deaths, so a denial counts only next to the word.
_DENIAL = r"(no|not|non|never|nor|without|except|excl|excluding|other than|near|fear of|risk of|nicht|kein)"
_LINK = r"(a|an|the|for|to|be|have|by|in|of|due|yet|known|confirmed|reported|related to|leading|resulting|including)"
_NO_DEATH = re.compile(
    rf"\b{_DENIAL}( {_LINK})* {_DEATH}\b"
    rf"|\b{_DEATH} (no|n|false|excluded)$"
    rf"|\b(alive (or )?{_DEATH}|{_DEATH} (or )?alive)\b"
    rf"|\b{_DEATH} (of|in) (\w+ ){{0,2}}{_SOMEONE_ELSE}\b"
    rf"|\b{_SOMEONE_ELSE}( s| member| has)* {_DEATH}\b"
)
# A consent can expire too, and a suicide can be attempted.
_A_DEATH = re.compile(rf"\b{_DEATH}\b|(^|patient |subject |participant )expired$|(^|completed )suicide$|^死亡")


def names_death(reason: str) -> bool:
    """Whether a reason for leaving says that the patient died."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", reason)
    words = re.sub(r"[\W_]+", " ", fold(spaced)).strip()
    return bool(_A_DEATH.search(_NO_DEATH.sub("", words)))


def died(trial: Trial) -> Flags:
    if trial.disposition.empty:
        return np.zeros(trial.summary.patients, dtype=bool)
    reasons = trial.disposition["reason"]
    return reasons.isin(list(filter(names_death, reasons.cat.categories))).to_numpy()
