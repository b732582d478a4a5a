"""Running trials under a pruner."""
