"""Writes seeded input for the packaged hosts into the current folder."""

import random
from pathlib import Path

rng = random.Random(1)

# For Oxigraph: people with a long text and three acquaintances each.
PEOPLE = 12000
with open("people.nt", "w") as triples:
    for person in range(PEOPLE):
        triples.write(f'<urn:p:{person}> <urn:says> "{rng.randbytes(200).hex()}" .\n')
        for other in rng.sample(range(PEOPLE), 3):
            triples.write(f"<urn:p:{person}> <urn:knows> <urn:p:{other}> .\n")

# For SortMeRNA: a reference, and reads that are pieces of it.
reference = "".join(rng.choices("ACGT", k=3000))
Path("reference.fa").write_text(f">reference\n{reference}\n")
with open("reads.fa", "w") as reads:
    for read in range(20000):
        start = rng.randrange(len(reference) - 60)
        reads.write(f">read{read}\n{reference[start:start + 60]}\n")
