"""One evader against three rockets at once: picard, paths and network beside the two bounds."""

from swarmcert import studies

result = studies.three_rockets()
result.save("outputs/paper")
print(result)
