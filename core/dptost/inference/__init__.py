"""Post-processing of releases: summaries, draws, contrasts and verdicts. Nothing here sees a patient's value.

Arrays have one row for each trial. An analysis has a single row and a simulation has many, so both run the same code.
Each kind of outcome has one file, which `kinds` picks. Intervals, verdicts and multiplicity know no kind.
"""
