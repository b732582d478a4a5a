"""What works on a study of any kind: `summarize`, `confirm` and the command."""
