"""Whether a run has converged, by five questions with a file each. It only reads."""
