"""Write disagreements.csv: the value expected in each cell that is known to differ from print.

The runs have at least 5000 replicates, and another seed than ``aggstudy reproduce``. Only
cells that one of the stated reasons concerns are written. Read the difference before committing
it: whatever stands in the file is excused from then on.
"""

import pandas as pd

import aggstudy as ag
from aggstudy.studies.reproduction import PAPERS
from aggstudy.studies.reproduction.verdicts import KNOWN_FILE, record


def run(study):
    return ag.run(study.replace(replicates=max(study.replicates, 5000), seed=2), progress=True)


if __name__ == "__main__":
    rows = [record(paper, table) for paper, compare in PAPERS.items() for table in compare(run)]
    pd.concat(rows).to_csv(KNOWN_FILE, index=False, float_format="%.7g")
