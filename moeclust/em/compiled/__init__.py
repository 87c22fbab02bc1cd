"""The compiled twin of ``em.core``: the same iterations, with the whole loop in one call.

``workspace`` allocates, ``loop`` iterates, ``logit`` takes the gate's Newton steps, and
``passes`` does the work that touches every row, which ``crew`` shares among threads.
"""
