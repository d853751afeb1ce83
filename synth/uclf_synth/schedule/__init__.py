"""Which methods run, in what order and in which process, and which design is kept.

Start with `table.py`. No mathematics is here.
"""
