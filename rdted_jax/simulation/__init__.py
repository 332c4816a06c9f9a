"""Monte Carlo studies: data-generating processes, scoring, devices and checkpoints."""
