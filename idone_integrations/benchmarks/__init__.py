"""IDONE against its peers: `python -m idone_integrations.benchmarks`. No public names."""
