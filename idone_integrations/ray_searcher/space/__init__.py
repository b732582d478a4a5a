"""Between Tune's domains and configs and the core's axes and parameters."""
