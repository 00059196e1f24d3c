"""Statistical models, and the robust linear fit that `auto` shares with them."""
