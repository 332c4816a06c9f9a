"""Does the effect hold away from the cutoff?"""
