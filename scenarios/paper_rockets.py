"""Two rockets: the paper's errors beside those of picard, march, paths and network.

Writes outputs/paper/, from which viz/paper_vehicles.py draws the figures.
"""

from swarmcert import studies

result = studies.two_rockets()
result.save("outputs/paper")
print(result)
