"""The options that Optimizer, IDONESampler and IDONESearch share."""

import secrets
from collections.abc import Mapping, Set
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from . import checks
from .acquisition.priors import PriorKnowledge, SourceSummary, check_prior
from .models import MODELS, Model, resolve_model, traits_of


@dataclass(frozen=True)
class Options:
    model: Model
    seed: int
    n_startup_trials: int | None
    stop_when_exhausted: bool
    seed_is_final: bool = True  # A seed that the user did not give is drawn anew at its first use.
    stop_when_settled: bool | float = False
    knowledge: PriorKnowledge = field(default_factory=PriorKnowledge)

    @classmethod
    def checked(
        cls,
        model: str | Model,
        seed: int | None,
        n_startup_trials: int | None,
        stop_when_exhausted: bool,
        stop_when_settled: bool | float = False,
        prior: Mapping[str, Any] | None = None,
        sources: tuple[SourceSummary, ...] = (),
    ) -> "Options":
        if n_startup_trials is not None:
            n_startup_trials = checks.integer("n_startup_trials", n_startup_trials, minimum=0)
        return cls(
            resolve_model(model),
            secrets.randbits(63) if seed is None else checks.integer("seed", seed, minimum=0),
            n_startup_trials,
            checks.flag("stop_when_exhausted", stop_when_exhausted),
            seed_is_final=seed is not None,
            stop_when_settled=_flag_or_gain(stop_when_settled),
            knowledge=PriorKnowledge(check_prior(prior), sources),
        )

    def in_use(self) -> "Options":
        """With its seed made final, so that earlier copies, as by a fork, each draw their own."""
        if self.seed_is_final:
            return self
        return replace(self, seed=secrets.randbits(63), seed_is_final=True)

    def overridden_by(self, other: "Options", names: Set[str]) -> "Options":
        """With those of the other's settings that its user named."""
        given = {name: value for name, value in vars(other).items() if name in names}
        given["knowledge"] = PriorKnowledge(
            (other if "prior" in names else self).knowledge.prior,
            (other if "source_studies" in names else self).knowledge.sources,
        )
        return replace(self, **given, seed_is_final=self.seed_is_final or "seed" in names)

    def unusual_names(self) -> frozenset[str]:
        """The settings that a user must have named."""
        usual = vars(Options.checked("pairwise", None, None, False))
        names = {name for name, value in vars(self).items() if value != usual[name]}
        return frozenset(names - {"seed_is_final" if self.seed_is_final else "seed"})

    @property
    def paper_mode(self) -> bool:
        return traits_of(self.model).paper_mode

    @property
    def startup(self) -> int:
        if self.n_startup_trials is not None:
            return self.n_startup_trials
        return traits_of(self.model).startup_trials

    def to_plain(self) -> dict[str, Any]:
        name = next(name for name, kind in MODELS.items() if isinstance(self.model, kind))
        model, knowledge = (name, asdict(self.model)), self.knowledge.to_plain()
        return vars(self) | {"model": model, "knowledge": knowledge}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Options":
        name, settings = plain["model"]
        fields: dict[str, Any] = {**plain, "model": MODELS[name](**settings)}
        if "knowledge" in plain:
            fields["knowledge"] = PriorKnowledge.from_plain(plain["knowledge"])
        return cls(**fields)


def _flag_or_gain(value: object) -> bool | float:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    try:
        return checks.finite("stop_when_settled", value, positive=True)
    except ValueError:
        raise ValueError(
            "stop_when_settled must be True, False, or the least gain worth going on for as a "
            f"positive number, got {value!r}."
        ) from None
