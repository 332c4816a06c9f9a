"""What is the effect at the cutoff?"""
