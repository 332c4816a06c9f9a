"""Can a fit be trusted?"""
