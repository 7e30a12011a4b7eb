"""The 45-dimensional game: picard and paths against the escape and pairwise bounds.

Writes outputs/paper/, from which viz/paper_fifteen_rockets.py draws the figures.
"""

from swarmcert import studies

result = studies.fifteen_rockets()
result.save("outputs/paper")
print(result)
