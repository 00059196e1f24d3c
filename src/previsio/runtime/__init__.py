"""What all the rest stands on: errors, atomic files, strict settings and the parallel map."""
