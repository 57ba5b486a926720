"""How results look: numbers, words and figures. It takes plain rows, and knows nothing of the analysis."""
