"""What the samplers are measured on."""
