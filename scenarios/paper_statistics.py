"""The paper's significance tests on picard's errors, over 30 seeds. Writes outputs/paper/."""

from swarmcert import studies

for result in studies.seed_statistics(seeds=30):
    result.save("outputs/paper")
    print(result, end="\n\n")
