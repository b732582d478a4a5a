"""What the user asks of a trial apart from a good value: that it is allowed, feasible and cheap."""
