"""Estimation by gradient descent with Optax: bandwidth tuning and learned covariate adjustment."""
