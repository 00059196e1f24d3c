"""A population's physical activity in the next two hours (Á. Santana Sánchez, 2023)."""
