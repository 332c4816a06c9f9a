"""What every feature builds on: a fit's estimates, its region, band and tests, and its verdict."""
