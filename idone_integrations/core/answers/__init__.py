"""What the trials say about the objective: recommendations, and the cuts that plots draw."""
