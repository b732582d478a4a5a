"""The paper's two models, `basic` and `advanced`: Algorithms 1 to 3."""
