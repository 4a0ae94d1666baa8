"""Study files, their runner, and the comparison with the papers."""
