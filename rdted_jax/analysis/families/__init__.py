"""What holds across many fits?"""
