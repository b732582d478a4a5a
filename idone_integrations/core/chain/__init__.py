"""The paper's functions under a smooth prior: `basic`, `advanced`, and the default's turns."""
