"""Made-up patients and seeded noise, judged by the real analysis.

Each kind of outcome has one file, which `kinds` picks.
"""
