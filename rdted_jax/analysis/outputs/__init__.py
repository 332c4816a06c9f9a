"""What should a summary or a figure show?"""
