"""Where released classes used to live. A pickle names a class's module, so these paths must stay.

When a public class moves, add its old module here.
"""

import sys
from importlib import import_module

_MOVED = {
    "core.axes": "core.space.axes",
    "core.optimizer": "standalone.optimizer",
    "core.recommendation": "core.summary.contenders",
    "core.answers": "core.summary",
    "core.answers.recommendation": "core.summary.contenders",
    "core.scipy_style": "standalone.minimize",
}
MOVED_WITH_RAY = {
    "ray_searcher.space": "ray_searcher",
    "ray_searcher.space.placeholders": "ray_searcher.placeholders",
}


def register(moved: dict[str, str] = _MOVED) -> None:
    for old, new in moved.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f"{__package__}.{new}")
