"""Rounds of replaying studies under the latest forecast, and fitting it to all that they showed."""

import argparse
import math
import multiprocessing
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ...core.arrays import Floats
from ...core.forecast.network import Network
from ..curves.recorded import find_recordings, read_curves
from .examples import examples_of
from .learning import learn
from .live import LIVE_STUDIES, live_curves, live_study
from .made_up import TRIALS, Training, made_up_study, with_results

_ROUNDS = (500, 2000, 15000)  # studies in each
_LIVE_SHARE, _RECORDED_SHARE = 0.27, 0.12
_EPOCHS = 45


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m idone_integrations.benchmarks.fitting",
        description="Fit the weights of the pruner's forecast anew.",
    )
    add, results = parser.add_argument, Path("benchmark-results")
    add("--output", type=Path, default=results / "weights.npz", help="default: %(default)s")
    add("--cache", type=Path, default=results / "curves", help="where trained curves are kept")
    add("--curves", type=Path, metavar="FOLDER", help="recorded curves to fit to as well")
    add("--size", type=float, default=1.0, help="a share of the usual numbers of studies")
    args = parser.parse_args(arguments)
    if not 0 < args.size < math.inf:
        parser.error(f"--size must be a positive number, got {args.size}")
    try:
        for folder in (args.output.parent, args.cache):
            folder.mkdir(parents=True, exist_ok=True)
        recorded = [each.path for each in find_recordings(args.curves)] if args.curves else []
        fit(args.cache, recorded, args.size).write(args.output)
    except (ValueError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    print(f"Weights: {args.output}")
    return 0


@threadpool_limits.wrap(1)  # type: ignore[untyped-decorator]
def fit(cache: Path, recorded: Sequence[Path], size: float) -> Network:
    live = [(job, i) for job, count in LIVE_STUDIES.items() for i in range(int(count * size))]
    network, examples, seed = None, list[Floats](), 0
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.starmap(partial(live_curves, folder=cache), live, chunksize=1)
        for count in (math.ceil(count * size) for count in _ROUNDS):
            replay = partial(_replay, network=network, live=live, cache=cache, recorded=recorded)
            replayed = pool.imap(replay, range(seed, seed := seed + count), chunksize=20)
            examples += filter(len, tqdm(replayed, total=count, unit="study"))
            network = learn(np.vstack(examples), _EPOCHS, np.random.default_rng(0))
    assert network is not None
    return network


def _replay(
    seed: int,
    network: Network | None,
    live: Sequence[tuple[str, int]],
    cache: Path,
    recorded: Sequence[Path],
) -> Floats:
    rng = np.random.default_rng(seed)
    if (kind := rng.random()) < _LIVE_SHARE and live:
        job, number = live[int(rng.integers(len(live)))]
        trials = live_study(live_curves(job, number, cache), rng)
    elif kind > 1 - _RECORDED_SHARE and recorded:
        trials = _recorded_study(read_curves(recorded[int(rng.integers(len(recorded)))]), rng)
    else:
        trials = made_up_study(rng)
    return examples_of(trials, network, rng)


def _recorded_study(curves: Floats, rng: np.random.Generator) -> list[Training]:
    """Shortened and thinned at random, so that the fit does not learn a file by its length."""
    length, stride = curves.shape[1], int(rng.choice([1, 1, 1, 2]))
    end = length if rng.random() < 0.5 else int(rng.integers(length // 2 + 1, length + 1))
    chosen = list(rng.permutation(curves)[:TRIALS, stride - 1 : end : stride])
    if rng.random() < 0.5:
        return [Training(curve, np.fmin.reduce(curve)) for curve in chosen]
    return with_results(chosen, rng)
