"""Long-term electricity demand of an island system (G. Winter and others, 2015)."""
