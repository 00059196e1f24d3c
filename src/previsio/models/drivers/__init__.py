"""Small regressions of yearly demand on population, GDP and prices."""
