"""The double integrator's time to reach, against its closed form.

Writes outputs/paper/, from which viz/paper_double_integrator.py draws the figures.
"""

from swarmcert import studies

result = studies.double_integrator()
result.save("outputs/paper")
print(result)
