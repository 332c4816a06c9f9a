"""What Optax drives: bandwidth tuning and learned covariate adjustment."""
