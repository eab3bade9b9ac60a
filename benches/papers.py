"""Reruns the papers' studies, with their figures in brackets after ours.

``python benches/papers.py [pursuit] [mm] [common]``
"""

import sys

import papers_common
import papers_mm
import papers_pursuit

STUDIES = {"pursuit": papers_pursuit, "mm": papers_mm, "common": papers_common}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        STUDIES[name].main()
