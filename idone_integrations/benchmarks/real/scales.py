"""From losses to scores, between the best known loss and that of a median random trial."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from pathlib import Path

from ..running.results import Result

_LEAST_REGRET = 0.01


@dataclass(frozen=True)
class Span:
    best: float
    median: float

    def regret(self, loss: float | None) -> float:
        """0 at the best loss, and 1 at the median, beyond it, or without a loss."""
        if loss is None or not loss <= self.median:
            return 1.0
        if self.median == self.best:  # on an easy table
            return 0.0
        return (loss - self.best) / (self.median - self.best)

    def score(self, loss: float) -> float:
        return math.log10(max(self.regret(loss), _LEAST_REGRET))


@dataclass(frozen=True)
class Scale:
    validation: Span
    test: Span

    @classmethod
    def measured(cls, typical: Result, results: Sequence[Result]) -> "Scale":
        """The best losses are the least that any of the results ended with."""
        ends = [
            (r.curve()[-1], r.test_loss) for r in (typical, *results) if r.test_loss is not None
        ]
        return cls(*(Span(min(losses), losses[0]) for losses in zip(*ends, strict=True)))

    def scored(self, result: Result) -> Result:
        """With log10 regrets for its validation losses, and a plain regret for its test loss."""
        scores = [(part, self.validation.score(loss)) for part, loss in result.improvements]
        test_regret = self.test.regret(result.test_loss)
        return replace(result, improvements=[(0, 0.0), *scores], test_loss=test_regret)


def read_scales(folder: Path | None) -> dict[str, Scale]:
    """By "job table". They are empty if the folder has no `scales.json`."""
    if folder is None or not (path := folder / "scales.json").exists():
        return {}
    return read_scales_file(path)


def read_scales_file(path: Path) -> dict[str, Scale]:
    try:
        listed = json.loads(path.read_bytes())
        return {key: Scale(*map(_span, spans)) for key, spans in listed.items()}
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(
            f'{path} must map each "job table" to [[best, median], [best, median]], for the '
            f"validation loss and the test loss: {error}. Without the file, scales are measured."
        ) from error


def write_scales(path: Path, scales: Mapping[str, Scale]) -> None:
    lines = (f"  {json.dumps(key)}: {json.dumps(astuple(scale))}" for key, scale in scales.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _span(pair: Sequence[float]) -> Span:
    best, median = map(float, pair)
    if not -math.inf < best <= median < math.inf:
        raise ValueError(f"in {pair} the best must be finite, and no more than the median")
    return Span(best, median)
