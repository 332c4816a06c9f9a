"""What follows for another cutoff, or for another study?"""
