"""The kinds of signal. Callers ask a rule's model, and never test which kind it is."""

import numpy as np

from rsi_seq.core.arrays import Floats
from rsi_seq.rules.rulebook import Rule
from rsi_seq.tracking.kinds.binary import BinaryModel
from rsi_seq.tracking.kinds.continuous import ContinuousModel
from rsi_seq.tracking.kinds.count import CountModel
from rsi_seq.tracking.model import RuleModel

KINDS: dict[str, type[RuleModel]] = {"binary": BinaryModel, "count": CountModel}


def kind_of(rule: Rule) -> type[RuleModel]:
    """The class of a rule's model. Any link that is not listed makes a continuous signal."""
    return KINDS.get(rule.link, ContinuousModel)


def static_quantiles(rule: Rule, signals: Floats, probabilities: Floats) -> Floats:
    """The one-period model's forecast: a fresh draw from the population that gave these signals."""
    y = rule.transform.forward(signals)
    return rule.transform.inverse(kind_of(rule).static_quantiles(y[~np.isnan(y)], probabilities))
