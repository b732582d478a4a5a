"""Libraries that only some problems and peers need."""

import sys
from importlib.util import find_spec


def installed(what: str, module: str | None) -> bool:
    if module is None or find_spec(module) is not None:
        return True
    remedy = "pip install torch" if module == "torch" else "it comes with the `benchmarks` extra"
    print(f"Skipping {what}: {module} is not installed ({remedy}).", file=sys.stderr)
    return False
