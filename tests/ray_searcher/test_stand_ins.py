"""Where Tune expects a placeholder and gets a value. These go through Tune's own trials."""

import json
import math

import numpy as np
import pytest
from ray import tune
from ray.tune.experiment import Trial
from ray.tune.impl.placeholder import create_resolvers_map, inject_placeholders
from ray.tune.utils import merge_dicts

from idone_integrations import IDONESearch

f, g = math.sqrt, math.exp


def configs_in_the_driver(make_space, trials, own=False, **options):
    """Each trial's config, twice: as Tune starts it, and as it restores it."""
    resolvers = create_resolvers_map()
    param_space = inject_placeholders(make_space(), resolvers)
    search = IDONESearch(make_space() if own else None, seed=0, **options)
    search.set_search_properties("loss", "min", param_space)
    for number in range(trials):
        config = merge_dicts(param_space, search.suggest(str(number)))
        resources = tune.PlacementGroupFactory([{"CPU": 1}])
        trial = Trial("any", config=config, placement_group_factory=resources, stub=True)
        trial.create_placement_group_factory()
        for each in (trial, Trial.from_json_state(trial.get_json_state()[0], stub=True)):
            each.resolve_config_placeholders(resolvers)
            yield each.config


def typed(value):
    """Tune's snapshots turn tuples into lists."""
    if isinstance(value, dict):
        return {key: typed(item) for key, item in value.items()}
    return list(map(typed, value)) if isinstance(value, list | tuple) else (type(value), value)


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        ["relu", "r", "", f],
        [f, 5, 0.5, True, False, None, 0],
        [f, [f, g], (g, f), [5, 6], [5], [], [f], (g,)],
        [[f, g], [f, 5], g],
        [f, {"a": g, "b": 1}, {"a": 5}, {}],
        [[f, 1], [2, g]],
        [{"a": 5}, [5], f],
    ],
)
def test_the_driver_has_the_very_values_of_a_choice(options, own):
    def space():
        return {"net": {"x": tune.choice(list(options))}}

    configs = configs_in_the_driver(space, len(options), own)
    expected = [repr(typed({"net": {"x": option}})) for option in options]
    assert sorted(repr(typed(config)) for config in configs) == sorted(expected * 2)


def test_a_choice_that_tune_cannot_fill_in_is_named():
    def space():
        return {"x": tune.choice([[g], f])}

    with pytest.raises(ValueError, match="Put that one first"):
        list(configs_in_the_driver(space, 2))
    assert {"x": [g]} in configs_in_the_driver(space, 2, own=True)


def test_a_first_points_values_compute_as_themselves():
    def space():
        return {
            "depth": tune.choice(np.arange(1, 5)),
            "pair": (tune.choice([f, g]), tune.choice(np.arange(3))),
            "noise": tune.sample_from(lambda _: 0.0),
            "layers": tune.sample_from(lambda c: [64] * c["depth"]),
            "text": tune.sample_from(lambda c: json.dumps([c["depth"], c["noise"]])),
        }

    point = {"depth": 3, "pair": (g, 2), "noise": 0.5}
    for config in configs_in_the_driver(space, 1, points_to_evaluate=[point]):
        assert typed(config) == typed(point | {"layers": [64] * 3, "text": "[3, 0.5]"})
