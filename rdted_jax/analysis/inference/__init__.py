"""What do some estimates and their covariance say?"""
