"""What every other package builds on: errors, atomic files, strict settings, the parallel map."""
