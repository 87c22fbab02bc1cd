"""The compiled twin of ``em.core``: the same iterations, with the whole loop in one call.

``engine`` calls ``loop``, which iterates in the memory that ``workspace`` allocates. ``passes``
does the work that touches every row, and ``shared_passes`` shares that among threads. ``logit``
takes the gate's Newton steps, from the sums of ``logit_pass``. Weights, labels, groups and gaps
have ``role_pass``, with ``role_arrays`` and ``gap_steps``.
"""
