"""For whom does the effect hold?"""
