"""The ring of seven capture discs, with 99,996 birds, and a WENO5 reference for its last slice.

Writes outputs/paper/, from which viz/paper_ring.py draws the figures. `swarmcert run ring` is the
same study without the reference.
"""

from swarmcert import studies

result = studies.ring_of_pursuers(reference=True)
result.save("outputs/paper")
print(result)
print(studies.bird_counts(result).drop(columns="flock").groupby("method").sum())
