"""The table of detectors. A new `--method` is a file beside this one, and a line here."""

from dataclasses import replace

from jumpwatch.detector.stages.base import Stage, StageParameters
from jumpwatch.detector.stages.classifier import JumpClassifier
from jumpwatch.detector.stages.gaps import Gaps
from jumpwatch.detector.stages.hampel import Hampel
from jumpwatch.detector.stages.hybrid import Hybrid, Knn, Lstm
from jumpwatch.detector.stages.lee_mykland import LeeMykland
from jumpwatch.detector.stages.mixture import Mixture
from jumpwatch.detector.stages.regime import Regime

METHODS: dict[str, type[Stage]] = {
    "combined": JumpClassifier,
    "lm": LeeMykland,
    "bilstm": JumpClassifier,
    "autoencoder": JumpClassifier,
    "mixture": Mixture,
    "hampel": Hampel,
    "hybrid": Hybrid,
    "lstm": Lstm,
    "knn": Knn,
    "regime": Regime,
}
AUXILIARY: dict[str, type[Stage]] = {"gap": Gaps, "regime": Regime}
"""These run with every method. One that learns from the user's bars does so if it has a model."""


def stages_for(parameters: StageParameters) -> list[Stage]:
    """The method's stage, and then the auxiliary ones."""
    families = {None, *(each.description.family for each in parameters.fitted)}
    auxiliary = {name: kind for name, kind in AUXILIARY.items() if kind.family in families}
    kinds = {parameters.method: METHODS[parameters.method]} | auxiliary
    return [kind(replace(parameters, method=name)) for name, kind in kinds.items()]
