"""A study's test on the future: its plan, its runs, and the tables made from them."""
