"""The Optuna adapter: distributions become axes, and trials become observations."""
