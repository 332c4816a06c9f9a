"""The `DGP` class, and the calibration of a DGP to the data of a fit (`Fit.as_dgp`)."""
